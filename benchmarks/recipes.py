"""`python -m benchmarks.recipes`: run the commands of docs/recipes.md, and renew its printed text and pictures."""

import os
import re
import subprocess
import sys
import tempfile
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path

from benchmarks.store_server import store_server, without_aws

PAGE = Path(__file__).parents[1] / "docs" / "recipes.md"
_RECIPE = re.compile(r"```sh\n(.*?)```\n\n```text\n(.*?)```\n\n!\[.*?\]\(recipes/(\w+)\.jpg\)", re.DOTALL)


@dataclass(frozen=True)
class Recipe:
    """Its shell `commands`, and what the page says that they print."""

    commands: str
    printed: str

    def run(self) -> str:
        """In the current folder. Returns what they print, with paths relative to it."""
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        command = ["bash", "-e", "-o", "pipefail", "-c", self.commands]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", env=os.environ | {"PATH": path})
        if done.returncode:
            raise RuntimeError(f"A recipe exited with {done.returncode}:\n{done.stdout}{done.stderr}")
        return done.stdout.replace(f"{Path.cwd()}{os.sep}", "")


def recipes() -> dict[str, Recipe]:
    """By the name of each one's picture."""
    return {name: Recipe(commands, printed) for commands, printed, name in _RECIPE.findall(PAGE.read_text("utf-8"))}


def main() -> None:
    from benchmarks.recipe_pictures import PICTURES

    page = PAGE.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, store_server(Path(folder)) as store, chdir(folder):
        environment = without_aws() | store.environment
        os.environ.clear()
        os.environ.update(environment)
        for name, recipe in recipes().items():
            start = f"{recipe.commands}```\n\n```text\n"
            page = page.replace(start + recipe.printed, start + recipe.run())
            PICTURES[name]().savefig(PAGE.parent / "recipes" / f"{name}.jpg", pil_kwargs={"quality": 70})
    PAGE.write_text(page, "utf-8")


if __name__ == "__main__":
    main()
