import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import optical_pair, rae, stage_files

from rae_catalog.load import load_catalogue, load_sensors
from rae_core.experiments.baselines.llt import llt_inliers
from rae_core.experiments.baselines.methods import BASELINES, run_baseline
from rae_core.experiments.simulation.capture import SimulatedPair, misplacement
from rae_core.experiments.simulation.matches import random_matches
from rae_core.geometry import affine
from rae_core.geometry.sampling import tiling
from rae_tasks.workflows.reproduce.study import Study

# The paper's own cases 5 and 7, cut down, with a DEM that crosses a tile's edge.
SMALL = """
format_version = 1
[images.hyperion_2006.stand_in]
site = { centre = [48.39, -1.02], relief = 50 }
layout = "swath"
size_km = [7.777, 14]
heading = 13
shift = [-15, 32]
view = [8, 283]
[images.landsat_2013_12.stand_in]
site = { centre = [48.39, -1.02], relief = 50 }
size_km = [13, 17]
change = 0.3
[images.gdem_maine.stand_in]
site = { centre = [48.39, -1.02], relief = 50 }
layout = "tiles"
size_km = [15, 19]
[images.pr43020.stand_in]
site = { centre = [49.98, 36.75], relief = 30, parcel = 600 }
layout = "swath"
size_km = [9, 12]
heading = 115
shift = [-60, 75]
view = [35, 25]
[images.landsat_2016_02.stand_in]
site = { centre = [49.98, 36.75], relief = 30, parcel = 600 }
size_km = [14, 13]
[images.gdem_kharkiv.stand_in]
site = { centre = [49.98, 36.75], relief = 30, parcel = 600 }
layout = "tiles"
size_km = [16, 15]
"""


def table(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def cell(rows, title, label, case):
    return next(row for row in rows if title in row["table"] and row["row"].startswith(label) and row["case"] == case)


def test_the_catalogue_describes_the_eight_cases():
    catalogue = load_catalogue()
    assert list(catalogue.cases) == list(catalogue.published) == list("12345678")
    assert all(sensor.source for sensor in load_sensors().values())
    for first, second in ("12", "34", "56", "78"):
        images = [{catalogue.cases[key].reference, catalogue.cases[key].template} for key in (first, second)]
        assert len(images[0] & images[1]) == 1
    said = rae("cases", "--data", ".")
    assert (said.out.count("Case "), said.out.count("MISPRINT"), said.out.count("present:")) == (8, 2, 0)
    assert "EarthExplorer" in said.out


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[cases.x]\nreference = "a"\ntemplate = "a"\nresolution = 1\nmax_shift = 1', "[images.a]"),
        ("[cases.1]\nmax_shfit = 1", "max_shfit"),
        ("[images.pr43020]\nview = 3", "pr43020"),
    ],
)
def test_a_faulty_catalogue_is_explained(text, cause):
    Path("mine.toml").write_text(f"format_version = 1\n{text}")
    said = rae("cases", "--catalog", "mine.toml")
    assert (said.status, "mine.toml" in said.err, cause in said.err) == (2, True, True)


def test_a_simulated_study_with_its_rivals(browser):
    Path("small.toml").write_text(SMALL)
    command = ["reproduce", "5", "--simulated", "--compare", "--catalog", "small.toml", "--out", "out"]
    said = rae(*command)
    assert said.status == 0, said.err
    rows = table("out/tables_2_3.csv")
    for preset in ("paper", "default"):
        for order in (1, 2):
            assert float(cell(rows, f"{preset} preset, order {order}", "True error", "5")["value"].split("/")[0]) < 0.3
            assert Path(f"out/runs/case5-{preset}-order{order}/result.json").exists()
    assert cell(rows, "order 1", "Fragments registered", "5")["published"] == "1337"
    assert float(cell(table("out/tables_4_5.csv"), "", "Improved SIFT: error", "5")["value"].split("/")[0]) < 1
    for path in Path("out").glob("*.csv"):
        assert {row["pixels"] for row in table(path)} == {"simulated"}

    browser.get(Path("out/index.html").absolute().as_uri())
    assert browser.find_element("class name", "banner").text.startswith("Simulated")
    assert browser.execute_script("return [...document.images].filter(i => i.naturalWidth > 50).length") == 8

    before = stage_files("out")
    shutil.rmtree("out/runs/case5-paper-order2")
    assert rae(*command).out == said.out
    assert stage_files("out") == before


def test_a_long_radar_swath_takes_its_heights_from_the_right_place():
    # Heights from two pixels away double the largest error. A cut-down swath does not show it.
    said = rae("reproduce", "8", "--simulated", "--out", "out")
    assert said.status == 0, said.err
    for order in (1, 2):
        errors = cell(table("out/tables_2_3.csv"), f"default preset, order {order}", "True error", "8")["value"]
        assert float(errors.split("/")[-1]) < 0.6


def test_downloaded_scenes_are_found_checked_and_registered():
    Path("small.toml").write_text(SMALL)
    study = Study("unused", catalog="small.toml")
    for key in {*study.catalogue.images_of("5").values(), *study.catalogue.images_of("7").values()}:
        study.stand_in(key).write(Path("data") / key)
    for path in Path("data").rglob("*_sim_*"):
        real = {
            "LC8_sim_2013342": "LC82010262013342LGN00",
            "LC8_sim_2016047": "LC81770252016047LGN00",
            "_sim_": "",
        }
        name, text = path.name, path.read_bytes()
        for old, new in real.items():
            name, text = (
                name.replace(old, new),
                text.replace(old.encode(), new.encode()) if path.suffix == ".txt" else text,
            )
        path.unlink()
        path.with_name(name).write_bytes(text)
    assert len(list(Path("data/gdem_maine").iterdir())) == 2

    assert "has no georeferencing" in rae("reproduce", "7", "--data", "data", "--out", "out").err
    radar = study.stand_in("pr43020")
    points, truth = SimulatedPair(radar.capture, study.stand_in("landsat_2016_02").capture).check_points(6)
    np.savetxt(
        "data/points.csv",
        np.hstack([points, truth]),
        "%.2f",
        ",",
        header="tmpl_col,tmpl_row,ref_col,ref_row",
        comments="",
    )
    Path("data/catalog.toml").write_text(
        f"format_version = 1\n[images.pr43020]\ncorners = {list(radar.corners)}\nview = [35, 25]\n"
        '[cases.mine]\nreference = "pr43020"\ntemplate = "landsat_2016_02"\ndem = "gdem_kharkiv"\n'
        'resolution = 30\nmax_shift = 50\ncontrol_points = "points.csv"\n'
    )
    shutil.copy(next(Path("data").rglob("*_B5.TIF")), "data/LC81770252014065LGN00_B1.TIF")
    assert "is not the scene at" in rae("cases", "1", "--data", "data").out

    said = rae("reproduce", "5", "mine", "--data", "data", "--out", "out")
    assert said.status == 0, said.err
    rows = table("out/tables_2_3.csv")
    assert [cell(rows, "default preset, order 1", "Outcome", case)["value"] for case in ("5", "mine")] == [
        "registered"
    ] * 2
    assert cell(rows, "default preset, order 1", "True error", "5")["value"] == ""
    assert float(cell(rows, "default preset, order 1", "True error", "mine")["value"].split("/")[0]) < 0.6
    assert rae("reproduce", "3", "--data", "data", "--out", "out").status == 2


@pytest.mark.parametrize("name", BASELINES)
def test_each_rival_registers_an_easy_pair(name):
    pair = optical_pair()
    found = run_baseline(name, pair.reference.render(), pair.template.render(), 40.0)
    points, truth = pair.check_points()
    assert np.linalg.norm(affine.apply(found.transform, points) - truth, axis=1).max() < 0.5


@pytest.mark.parametrize("inlying", [0.45, 0.1])
def test_llt_finds_the_inliers_among_matches_that_a_zone_has_already_gated(inlying):
    truth = misplacement((3000, 300), (20, -25), 0.05)
    matches = random_matches(np.random.default_rng(0), tiling((3000, 300), 33), truth, inlying, 1, 48.0)
    kept = llt_inliers(matches.template, matches.reference, 48.0)
    true = np.linalg.norm(matches.reference - truth(matches.template), axis=1) < 4
    assert np.mean(kept == true) > 0.95
