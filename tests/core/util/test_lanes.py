import numba
import numpy as np
import pytest

from rae_core.util.lanes import WIDE, highest, load_first, load_wide


def test_lanes_past_the_end_are_caught_when_bounds_are_checked(monkeypatch):
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    whole = numba.njit(lambda values, at: highest(load_wide(values, at)))
    partial = numba.njit(lambda values, at, count: highest(load_first(values, at, count)))
    values = np.arange(WIDE + 2, dtype=np.float32)
    assert whole(values, 2) == partial(values, WIDE, 2) == WIDE + 1
    for read in (lambda: whole(values, 3), lambda: whole(values, -1), lambda: partial(values, WIDE, 3)):
        with pytest.raises(IndexError):
            read()
