from types import SimpleNamespace as Stub

import numpy as np
import pytest

from rae_tasks.outputs.report import figures, maps


@pytest.mark.parametrize(("working", "unit", "drawn"), [(False, "reference", 0.6), (True, "working", 0.2)])
def test_the_map_of_sigma_is_in_the_unit_that_its_bar_names(monkeypatch, working, unit, drawn):
    monkeypatch.setattr(maps, "draw_picture", lambda *_, **__: None)
    outputs = Stub(
        accuracy=Stub(sigma_map=np.full((4, 4), 0.6), step=2),
        prepared={"reference": Stub(frame=Stub(file_pixels=lambda: 3.0))},
        estimate=Stub(solution=Stub(inlier=[0]), matches=Stub(reference=np.ones((1, 2)))),
    )
    axes, bar = figures.accuracy_figure(outputs, Stub(reference=np.zeros((8, 8))), in_working_pixels=working).axes
    assert np.allclose(axes.images[0].get_array(), drawn)
    assert bar.get_xlabel() == f"sigma, {unit} pixels"
