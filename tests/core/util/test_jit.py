import os
import sys

import pytest
from support import shell

from rae_core.util.lanes import WIDE

KERNELS = """
import hashlib, sys
import numpy as np
from rae_core.imaging.cubic6 import cubic6
from rae_core.imaging.filters import convolved, gaussian
from rae_core.matching.dense.kernels import correlation_volume
from rae_core.util.lanes import WIDE

image, along = np.random.default_rng(0).random((2, 40, 56), np.float32), np.arange(50.0)
found = (
    convolved(image[0], gaussian(1.5, 4)),
    correlation_volume(image[:, :16, :32].copy(), image, 8),
    cubic6(image[0], (0, 0), 2.3 + 1.01 * along, 7.6 + 0.02 * along),
)
print(WIDE, hashlib.sha256(b"".join(each.tobytes() for each in found)).hexdigest(), "numba.np.linalg" in sys.modules)
"""


def run_kernels(**variables):
    return shell(sys.executable, "-c", KERNELS, env=os.environ | variables).stdout.split()


@pytest.mark.skipif(WIDE == 8, reason="this processor has only the narrow lanes")
def test_narrow_lanes_give_the_same_bits_as_wide_ones():
    narrow = run_kernels(NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="+avx2,+fma")
    assert narrow[:2] == ["8", run_kernels()[1]]


def test_a_cached_kernel_loads_without_the_compiler():
    run_kernels()
    assert run_kernels()[2] == "False"
