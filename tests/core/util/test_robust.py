import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import noise, seeds

from rae_core.util.robust import quantile, row_medians


@given(seeds, st.integers(1, 40), st.floats(0, 1))
def test_the_quantile_is_numpys(seed, count, share):
    values = noise(seed, count, 2).astype(float).round(1)
    assert quantile(values, share) == pytest.approx(np.quantile(values, share))


@given(seeds, st.integers(1, 9))
def test_row_medians_skip_what_is_not_a_number(seed, count):
    values = np.where(noise(seed, 4, 2, count + 1) > 0.5, np.nan, noise(seed + 1, 4, 2, count + 1))
    values[..., 0] = 1
    np.testing.assert_allclose(row_medians(values), np.nanmedian(values, axis=-1), rtol=1e-6)
