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
_RECIPE = re.compile(
    r"```sh\n(?P<commands>[^`]*)```\n\n(?:```python\n(?P<program>[^`]*)```\n\n)?```text\n(?P<printed>.*?)```\n\n"
    r"!\[.*?\]\(recipes/(?P<name>\w+)\.jpg\)",
    re.DOTALL,
)


@dataclass(frozen=True)
class Recipe:
    """Its shell `commands`, any Python `program` that follows them, and what the page says that they print."""

    commands: str
    program: str | None
    printed: str

    def run(self) -> str:
        """In the current folder. Returns what they print, with paths relative to it."""
        script = self.commands + (f"python - <<'END'\n{self.program}END\n" if self.program else "")
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
        command = ["bash", "-e", "-o", "pipefail", "-c", script]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", env=environment)
        if done.returncode:
            raise RuntimeError(f"A recipe exited with {done.returncode}:\n{done.stdout}{done.stderr}")
        return done.stdout.replace(f"{Path.cwd()}{os.sep}", "")


def recipes() -> dict[str, Recipe]:
    """By the name of each one's picture."""
    found = _RECIPE.finditer(PAGE.read_text("utf-8"))
    return {each["name"]: Recipe(each["commands"], each["program"], each["printed"]) for each in found}


def main() -> None:
    from benchmarks.recipe_pictures import PICTURES

    page = PAGE.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, store_server(Path(folder)) as store, chdir(folder):
        environment = without_aws() | store.environment
        os.environ.clear()
        os.environ.update(environment)
        for name, recipe in recipes().items():
            start = f"{recipe.program or recipe.commands}```\n\n```text\n"
            page = page.replace(start + recipe.printed, start + recipe.run())
            PICTURES[name]().savefig(PAGE.parent / "recipes" / f"{name}.jpg", pil_kwargs={"quality": 70})
    PAGE.write_text(page, "utf-8")


if __name__ == "__main__":
    main()
