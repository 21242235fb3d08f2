import os
import shutil
import zipfile
from pathlib import Path

from support import ROOT, answer, shell


def test_a_read_only_wheel_runs_outside_the_checkout_and_announces_its_compilation(easy, registered):
    built = shell(
        "python",
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        Path("dist").absolute(),
        cwd=ROOT,
    )
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(Path("dist").glob("*.whl"))) as wheel:
        wheel.extractall("site")
    assert {path.name for path in Path("site").iterdir() if "dist-info" not in path.name} == {
        "rae_core",
        "rae_tasks",
        "rae_catalog",
    }
    files = sorted(Path("site").rglob("*"))
    Path("home").write_text("not even a folder")
    Path("scratch").mkdir()
    places = {"PYTHONPATH": "site", "HOME": "home", "TMPDIR": "scratch"}
    environment = {name: str(Path(value).absolute()) for name, value in places.items()}
    environment["PYTHONDONTWRITEBYTECODE"] = "1"
    # These choose BLAS's kernels, and so the last digit.
    environment |= {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")}
    python = shutil.which("python")

    assert "/site/" in shell(python, "-c", "import rae_core; print(rae_core.__file__)", env=environment).stdout
    runs = [
        shell(python, "-m", "rae_tasks", "register", *easy[1:], "--out", out, env=environment) for out in ("a", "b")
    ]
    assert [(run.returncode, "Compiling" in run.stderr) for run in runs] == [(0, True), (0, False)]
    assert answer("a") == answer("b") == answer(registered.folder)
    assert "Case 8" in shell(python, "-m", "rae_tasks", "cases", env=environment).stdout
    assert sorted(Path("site").rglob("*")) == files
