import csv
import shutil
from pathlib import Path

import pytest
from support import optical_pair, rae

from rae_core.errors import InputError
from rae_core.text import read_table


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
    said = rae("batch", folder / "pairs.csv", "--reference", easy[1], "--out", "out", "--no-export", "--workers", 2)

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


def test_a_misspelt_column_stops_the_batch_before_it_starts():
    Path("pairs.csv").write_text("reference,template,max_shfit\na,b,5\n")
    said = rae("batch", "pairs.csv", "--out", "out")
    assert (said.status, "max_shift" in said.err) == (2, True)
