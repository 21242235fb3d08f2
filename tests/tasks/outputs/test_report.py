import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, optical_pair, rae

from rae_core.geometry import affine
from rae_core.geometry.grid import Grid, whole
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.grids.grid_mapping import WorkingGridMapping
from rae_tasks import register
from rae_tasks.outputs.report.map_frame import map_frame
from rae_tasks.outputs.verdict import verdict_on

SCREENS = {"laptop": (1366, 700), "phone": (375, 700)}
DEMS = [ROOT / f"tests/stored/version-2/scenes/dem_{year}0801.tif" for year in (2020, 2021)]


def first_screen(browser, folder):
    """The descriptions of the pictures that a laptop shows whole. A phone shows the first, and nothing juts out."""
    script = """return [...document.images].filter(image => image.checkVisibility())
        .filter(image => image.getBoundingClientRect().bottom < innerHeight).map(image => image.alt)"""
    shown = {}
    for name, (width, height) in SCREENS.items():
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.get(Path(folder, "report.html").absolute().as_uri())
        shown[name] = browser.execute_script(script)
        browser.execute_script("document.querySelector('details').open = true")
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    assert shown["phone"][0] == shown["laptop"][0]
    assert browser.execute_script("return [...document.images].every(image => image.naturalWidth > 10)")
    assert not browser.get_log("browser")
    return shown["laptop"]


def test_each_kind_of_report_leads_with_its_answer(easy, registered, browser):
    assert first_screen(browser, registered.folder) == ["Reference", "Template, after"]
    assert browser.find_element("css selector", "body > :first-child").text.startswith("Registered. The template")
    assert f"{registered.misplacement.after.rmse:.3f} px" in browser.find_element("id", "misplacement").text
    widths = [part.size["width"] for part in browser.find_elements("css selector", ".budget span")]
    variances = sorted(np.square(list(registered.sigma_terms.values())), reverse=True)
    assert np.divide(widths, sum(widths)) == pytest.approx(np.divide(variances, sum(variances)), abs=0.01)

    def edge():
        return browser.find_element("css selector", ".overview .edge").location["x"]

    middle = edge()
    browser.find_element("css selector", ".overview [type=range]").send_keys("\ue011")  # Home
    assert edge() < middle - 100
    browser.find_element("css selector", ".overview [value=before]").click()
    assert browser.find_element("css selector", ".overview .before").is_displayed()

    name = "<img src=x onerror=alert(1)>{{7*7}}.tif"
    dems = register(DEMS[0], shutil.copy(DEMS[1], name), "dems", template_kind="dem", vertical="offset")
    assert first_screen(browser, "dems") == ["Height difference after the correction", "Histogram of the difference"]
    assert name in browser.find_element("tag name", "h1").text
    assert "height" in dems.misplacement.profiles

    register(*DEMS, "field", model="field", cache="dems/stages")
    assert first_screen(browser, "field") == ["Motion of the ground"]


def test_a_refusal_shows_both_images_and_what_was_tried_and_no_earlier_rasters(easy, registered, browser):
    shutil.copytree(registered.folder, "out")
    stranger = optical_pair(seed=5).template.write(Path("stranger.tif"))
    assert rae("register", easy[1], stranger, "--out", "out").status == 3
    left = {path.name for path in Path("out").iterdir()}
    assert left == {"result.json", "report.html", "item.json", "stages", "previous"}
    assert Path("out/previous/registered.tif").exists()
    assert first_screen(browser, "out") == ["Reference", "Template"]
    assert browser.find_element("id", "verdict").text.startswith("Refused. No alignment")
    assert "scored" in browser.find_element("id", "tried").text
    assert rae("apply", "out", stranger, "--out", "done").status == 3


def test_a_sigma_as_large_as_the_correction_is_not_green(registered):
    geometry = registered.geometry

    def verdict(shift, sigma):
        nominal = affine.compose(affine.translation(shift, 0), geometry.template.onto(geometry.reference.grid))
        polynomial = type(geometry.model.polynomial).from_affine(nominal, geometry.template.grid.shape)
        moved = replace(geometry, model=replace(geometry.model, polynomial=polynomial))
        return verdict_on(replace(registered, geometry=moved, sigma=replace(registered.sigma, mean=sigma)))

    assert (verdict(3, 0.3).tone, verdict(0.3, 0.3).tone, verdict(30, 1.5).tone) == ("registered", *["doubtful"] * 2)
    assert "moved by 3.0 px (90 m)" in verdict(3, 0.3).text


def frame_of(crs, transform):
    georeference = Georeference("geotransform", crs, (200, 400), transform)
    grid = Grid(crs, transform, (200, 400))
    return map_frame(WorkingGridMapping(georeference, grid, (0, 0, 400, 200), True), crs, whole(grid.shape))


def test_a_map_has_its_coordinates_scale_and_north():
    frame = frame_of("EPSG:32633", (10, 0, 499_000, 0, -10, 5_400_500))
    assert (pytest.approx(0.25), "500,000") in frame.bottom.ticks
    assert (pytest.approx(0.25), "5,400,000") in frame.left.ticks
    assert (frame.bar_label, frame.bar, frame.north) == (
        "1 km",
        pytest.approx(0.25, rel=0.01),
        pytest.approx(0, abs=0.1),
    )

    turned = frame_of("EPSG:32633", (0, 10, 499_000, 10, 0, 5_400_000))  # its columns run north
    assert (turned.bottom.title, turned.north) == ("northing, m", pytest.approx(90, abs=0.1))
    dateline = frame_of("EPSG:4326", (0.001, 0, 179.8, 0, -0.001, -16))
    assert {"179.9°E", "179.9°W"} <= {label for _, label in dateline.bottom.ticks}
    picture = frame_of(None, (1, 0, 0, 0, -1, 0))
    assert (picture.left.title, picture.bar_label, picture.north) == ("row", "100 px", None)


def test_help_shows_the_common_options_and_the_rest_on_request():
    short, full = rae("register", "--help").out, rae("register", "--help-all").out
    assert len(short.splitlines()) < 60
    assert ("--model" in short, "--min-vote" in short, "--min-vote" in full) == (True, False, True)
