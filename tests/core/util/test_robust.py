import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import noise, seeds

from rae_core.util.robust import quantile


@given(seeds, st.integers(1, 40), st.floats(0, 1))
def test_the_quantile_is_numpys(seed, count, share):
    values = noise(seed, count, 2).astype(float).round(1)
    assert quantile(values, share) == pytest.approx(np.quantile(values, share))
