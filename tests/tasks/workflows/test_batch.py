import contextlib
import csv
import shutil
from pathlib import Path

import pytest
from support import optical_pair, rae, shell

from benchmarks.luigid import luigid
from rae_core.errors import InputError
from rae_core.raster.stores.text import read_table
from rae_tasks.planning.plan import plan


def summary(out="out"):
    with (Path(out) / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_tables_read_as_spreadsheets_save_them(encoding, delimiter):
    lines = [
        "sep=|",
        "My pairs||",
        "|Reference | Max-Shift|",
        '|"été, 1.tif"|12|',
        "|||",
        "# later",
        "|b.tif||",
        "",
    ]
    Path("t.csv").write_bytes("\r\n".join(lines).replace("|", delimiter).encode(encoding))
    rows = read_table(Path("t.csv"), {"reference"})
    assert [(row.line, row.cells) for row in rows] == [
        (4, {"reference": "été, 1.tif", "max_shift": "12"}),
        (7, {"reference": "b.tif"}),
    ]


@pytest.mark.parametrize(
    ("content", "cause"), [(b"a,b\n", "no line names"), (b"PK\x03\x04", "as CSV"), (b"x,X\n", "two columns")]
)
def test_a_table_that_cannot_be_read_says_why(content, cause):
    Path("t.csv").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_table(Path("t.csv"), {"x"})


def test_bad_pairs_get_reasons_and_do_not_stop_the_others(easy):
    folder = Path("scenes")
    folder.mkdir()
    shutil.copy(easy[2], folder / "good.tif")
    (folder / "cut.tif").write_bytes(easy[2].read_bytes()[:90_000])
    optical_pair(seed=5).template.write(folder / "stranger.tif")
    rows = [
        "=1+1;good.tif;40,5",
        "-x;gone.tif;",
        ";cut.tif;",
        ";stranger.tif;",
        ";good.tif;far",
        "../up;good.tif;",
        ";;7",
    ]
    (folder / "pairs.csv").write_text("\n".join(["name;template;max_shift", *rows]))
    kinds = "--reference-kind=optical", "--template-kind=optical"  # else a refusal is tried again as other kinds
    said = rae("batch", folder / "pairs.csv", "--reference", easy[1], *kinds, "--out=out", "--no-export", "--workers=2")

    table = summary()
    assert said.status == 2
    assert [row["status"] for row in table] == [
        "registered",
        "bad input",
        "bad input",
        "refused",
        "bad input",
        "registered",
        "bad input",
    ]
    for row, cause in zip(table[1:5], ["no such file", "truncated", "chance", "line 6"], strict=True):
        assert cause in row["reason"]
        assert cause in said.out
    assert float(table[0]["shift_row_px"]) == pytest.approx(-13.6, abs=0.05)
    assert table[1]["name"] == "'-x"
    assert all(Path(row["out"]).parent == Path("out").absolute() for row in table)
    assert not any(cell.startswith(("=", "+", "@")) for row in table for cell in row.values())
    assert len(list(Path("out/stages/relief").glob("*.h5"))) == 3, "one reference and two readable templates"


def test_one_reference_and_many_templates(easy):
    Path("other").mkdir()
    stranger = optical_pair(seed=5).template.write(Path("other") / easy[2].name)
    assert rae("batch", "--reference", easy[1], easy[2], "--out", "out", "--no-export").status == 0
    assert rae("batch", "--reference", easy[1], easy[2], stranger, "--out", "out", "--no-export").status == 3
    assert [(row["name"], row["status"]) for row in summary()] == [
        ("template", "registered"),
        ("template-2", "refused"),
    ]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_long_batch_finishes_its_first_pairs_before_it_starts_on_its_last(easy, workers):
    rows = [f"{easy[2]},60", *(f"gone{n}.tif," for n in range(60)), f"{easy[2]},70"]
    Path("pairs.csv").write_text("\n".join(["template,max_shift", *rows]))
    rae("batch", "pairs.csv", "--reference", easy[1], "--out", "out", "--no-export", "--workers", workers)
    assert [row["status"] for row in summary()] == ["registered", *["bad input"] * 60, "registered"]
    if workers == 1:  # a second one would go ahead while it has nothing to do
        last_start = max(path.stat().st_mtime_ns for path in Path("out/stages/coarse").iterdir())
        assert Path("out/template/result.json").stat().st_mtime_ns < last_start


def test_an_unforeseen_error_in_one_pairs_header_fails_that_pair_alone(easy, monkeypatch):
    def plan_or_break(reference, template, *rest):
        return plan(reference, template, *rest) if "odd" not in template[0] else 1 / 0

    command = ["batch", "--reference", easy[1], shutil.copy(easy[2], "odd.tif"), easy[2], "--out", "out", "--no-export"]
    assert rae(*command).status == 0
    monkeypatch.setattr("rae_tasks.workflows.pair_plan.plan", plan_or_break)
    Path("odd.tif").touch()
    assert rae(*command).status == 1
    odd, good = summary()
    assert (odd["status"], "ZeroDivisionError" in odd["reason"], good["status"]) == ("failed", True, "registered")
    assert not Path("out/odd/result.json").exists()


def test_a_misspelt_column_stops_the_batch_before_it_starts():
    Path("pairs.csv").write_text("reference,template,max_shfit\na,b,5\n")
    said = rae("batch", "pairs.csv", "--out", "out")
    assert (said.status, "max_shift" in said.err) == (2, True)


SABOTAGE = """
import multiprocessing, os, pathlib, signal, sys, time
import luigi
from rae_tasks import CoarseRegistration
from rae_tasks.cli import main

@CoarseRegistration.event_handler(luigi.Event.START)
def sabotage(task):
    if "unlucky" in task.of and not pathlib.Path("struck").exists():
        pathlib.Path("struck").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    if "greedy" in task.of:
        os.kill(os.getpid(), signal.SIGKILL)
    if "hung" in task.of:
        time.sleep(600)

if __name__ == "__main__":
    multiprocessing.set_start_method(sys.argv[1])
    sys.exit(main(sys.argv[2:]))
"""


def sabotaged_batch(easy, names, start_method, *options):
    Path("sabotage.py").write_text(SABOTAGE)
    files = [optical_pair(shift=(5 * n, 3)).template.write(Path(f"{name}.tif")) for n, name in enumerate(names)]
    command = ["batch", "--reference", easy[1], *files, "--out", "out", "--no-export", *options]
    said = shell("python", "sabotage.py", start_method, *command)
    assert "Traceback" not in said.stderr
    return said.returncode, {row["name"]: row for row in summary()}


@pytest.mark.parametrize(
    ("start_method", "workers", "central"), [("fork", 1, False), ("fork", 2, True), ("spawn", 2, False)]
)
def test_a_killed_worker_is_replaced_and_a_pair_that_kills_it_again_fails_alone(
    easy, tmp_path, start_method, workers, central
):
    with luigid(tmp_path, config=None) if central else contextlib.nullcontext() as url:
        options = ["--workers", workers, *(["--scheduler-url", url] if url else [])]
        status, rows = sabotaged_batch(easy, ["greedy", "unlucky", "good"], start_method, *options)
    assert Path("struck").exists()
    assert (status, [row["status"] for row in rows.values()]) == (1, ["failed", "registered", "registered"])
    assert "memory" in rows["greedy"]["reason"]
    assert float(rows["unlucky"]["shift_row_px"]) == pytest.approx(3, abs=0.05)


def test_a_pair_that_hangs_runs_into_the_configured_time_out(easy):
    Path("luigi.cfg").write_text("[worker]\ntimeout = 8\n")
    status, rows = sabotaged_batch(easy, ["hung", "good"], "fork")
    assert (status, [row["status"] for row in rows.values()]) == (1, ["failed", "registered"])
    assert "over 8 s" in rows["hung"]["reason"]
