import os
import sys
from pathlib import Path

import pytest
from support import shell

from rae_core.util.lanes import WIDE

KERNELS = """
import hashlib, sys
import numpy as np
from rae_core.imaging.cubic6 import cubic6
from rae_core.imaging.filters import convolved, gaussian
from rae_core.imaging.sliding import zero_filled
from rae_core.matching.semi_global import score_volume
from rae_core.util.lanes import WIDE

image, along = np.random.default_rng(0).random((2, 40, 56), np.float32), np.arange(50.0)
found = (
    convolved(image[0], gaussian(1.5, 4)),
    score_volume(image[:, :16, :32].copy(), 8, 8, zero_filled(image), np.full((2, 4, 2), 3), 24),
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


ONE_KERNEL = """
import resource, sys
if "private" in sys.argv:
    from numba.core import caching, dispatcher
    del caching.CompileResultCacheImpl
if "full" in sys.argv:
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
from rae_core.util.jit import kernel
double = kernel(lambda x: 2 * x)
print(double(21), len(double.stats.cache_hits))
"""


def test_trouble_with_the_cache_costs_only_a_compilation():
    def run(*trouble):
        return shell(sys.executable, "one.py", *trouble, env=os.environ | {"NUMBA_CACHE_DIR": "kernels"}).stdout.split()

    Path("one.py").write_text(ONE_KERNEL)
    compiled, loaded = ["42", "0"], ["42", "1"]
    assert [run("private"), run("full"), run()] == [compiled] * 3
    (code,), (index,) = (Path("kernels").rglob(pattern) for pattern in ("*.nbc", "*.nbi"))
    content = code.read_bytes()
    code.write_bytes(content[:300] + bytes(500) + content[800:])
    assert run() == compiled
    index.write_bytes(b"")
    assert [run(), run()] == [compiled, loaded]
