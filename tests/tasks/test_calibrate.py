"""The fit of sigma's weights, and `rae calibrate`."""

from pathlib import Path

import numpy as np
import pytest
from scenes import ground, write
from support import noise, rae

from rae_core.model.variances import Variances
from rae_core.products.calibration import Sample, fit_factors, held_out_factors
from rae_tasks import register

SIDE = 160


def sample(seed, true_weights):
    random = np.random.default_rng(seed)
    terms = Variances.of(**{name: random.lognormal(-3, 2, 800) for name in true_weights})
    error = np.hypot(*random.standard_normal((2, 800))) * np.sqrt(terms.weighted(true_weights).total + 0.1**2)
    return Sample(f"site {seed}", error, terms, 0.1)


def test_the_fit_finds_the_weight_of_each_term():
    true_weights = {"steps": 5.0, "gaps": 0.3}
    samples = [sample(seed, true_weights) for seed in range(30)]
    assert fit_factors(samples, list(true_weights)) == pytest.approx(true_weights, rel=0.25)


def test_a_site_has_no_part_in_the_factors_that_it_is_tested_with():
    samples = [sample(0, {"gaps": 9.0}), sample(1, {"gaps": 1.0}), sample(2, {"gaps": 1.0})]
    odd, usual, _ = held_out_factors(samples, ["gaps"])
    assert odd["gaps"] == pytest.approx(1, rel=0.2)
    assert usual["gaps"] > 2


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    """Three results and their tables, whose points scatter by four times sigma; and the last pair's images."""
    folder, words = tmp_path_factory.mktemp("sites"), []
    for seed in range(3):
        images = [
            write(folder / f"{seed}-{n}.tif", ground(n, 0, seed, SIDE) + 20 * noise(2 * seed + n, SIDE, SIDE))
            for n in (0, 1)
        ]
        result, random = register(*images, folder / f"out{seed}", no_export=True), np.random.default_rng(seed)
        pixels = random.uniform(10, SIDE - 10, (100, 2))
        places = pixels + (1, 0) + 4 * result.transform(pixels)[:, 2:] * random.standard_normal((100, 2))
        table = folder / f"{seed}.csv"
        np.savetxt(
            table, np.hstack([pixels, places]), delimiter=",", header="tmpl_col,tmpl_row,ref_col,ref_row", comments=""
        )
        words += [result.folder, table]
    return words, images, result


def test_later_runs_use_and_name_the_calibration(sites):
    words, images, before = sites
    said = rae("calibrate", *words, "--out", "mine.toml")
    assert (said.status, "lowers the score" in said.out) == (0, True)
    after = register(*images, "out", catalog="mine.toml", no_export=True)
    assert (before.calibration, after.calibration[:5]) == ("built-in", "mine-")
    assert before.check(words[-1]).share_in_circle < 0.4
    assert after.check(words[-1]).share_in_circle == pytest.approx(0.95, abs=0.05)
    assert after.calibration in rae("calibrate", "out", *words[5:], *words[:4], "--out", "next.toml").err


def test_too_little_evidence_and_a_foreign_file_get_clear_errors(sites):
    words = sites[0]
    Path("few.csv").write_text("".join(words[1].read_text().splitlines(keepends=True)[:6]))
    Path("sensors.toml").write_text("format_version = 1\n[sensors]\n")
    for arguments, out, message in (
        (words[:4], "mine.toml", "Give 3 or more"),
        (words[:2] * 3, "mine.toml", "Give 3 or more"),
        (words[:5], "mine.toml", "no table of points"),
        ([each for folder in words[::2] for each in (folder, "few.csv")], "mine.toml", "Give 60 or more"),
        (words, "sensors.toml", "another name"),
    ):
        said = rae("calibrate", *arguments, "--out", out)
        assert (said.status, message in said.err) == (2, True)
    assert not Path("mine.toml").exists()


def test_a_weight_of_no_term_is_refused(sites):
    Path("mine.toml").write_text('format_version = 1\n[calibration]\nname = "x"\nweights = { ligthing = 2 }\n')
    said = rae("register", *sites[1], "--out", "out", "--catalog", "mine.toml")
    assert (said.status, "ligthing is no term of sigma" in said.err) == (2, True)
