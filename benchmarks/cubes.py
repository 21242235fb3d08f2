"""`python -m benchmarks.cubes`: align a lazy cube that is larger than the memory which the processes may use."""

import argparse
import os
import resource
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

SIDE, BANDS, CHUNK, REACH = 1536, 16, 512, 8


def lazy_cube(folder: Path, dates: int) -> tuple[Any, np.ndarray]:
    """(time, band, y, x) of doubles, as stackstac gives; and the whole pixels (dates, 2) by which each date is off."""
    import dask.array
    import xarray
    from scipy.ndimage import gaussian_filter

    random = np.random.default_rng(0)
    shape = (SIDE + 2 * REACH,) * 2
    layers = (gaussian_filter(random.standard_normal(shape, np.float32), 0.6 * 2**n) * 2.3**n for n in range(5))
    np.save(folder / "ground.npy", 3000 + 600 * sum(layers))
    shifts = np.vstack([[0, 0], random.integers(-REACH, REACH, (dates - 1, 2))])

    def chunk(block_id: tuple[int, ...]) -> np.ndarray:
        date, _, row, col = block_id
        left, top = REACH + shifts[date] + [col * CHUNK, row * CHUNK]
        ground = np.load(folder / "ground.npy", mmap_mode="r")[top : top + CHUNK, left : left + CHUNK]
        return (ground + np.random.default_rng(block_id).normal(0, 20, ground.shape))[None, None]

    chunks = ((1,) * dates, (1,) * BANDS, *[(CHUNK,) * (SIDE // CHUNK)] * 2)
    pixels = dask.array.map_blocks(chunk, chunks=chunks, dtype=float, meta=np.empty((0,) * 4))
    centres = 10 * np.arange(SIDE) + 5
    days = np.datetime64("2024-01-01", "ns") + np.timedelta64(5, "D") * np.arange(dates)
    coords = {"time": days, "y": 4e6 - centres, "x": 5e5 + centres}
    return xarray.DataArray(pixels, coords, ["time", "band", "y", "x"], attrs={"crs": "EPSG:32633"}), shifts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dates", type=int, default=8)
    parser.add_argument("--cap", type=int, default=1024, help="MiB of private memory for each process (Linux)")
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    resource.setrlimit(resource.RLIMIT_DATA, (arguments.cap << 20,) * 2)
    import rae_tasks

    with tempfile.TemporaryDirectory() as folder:
        cube, shifts = lazy_cube(Path(folder), arguments.dates)
        aligned = rae_tasks.register_stack(cube, reference=0, threads=2, template_band=1).to_xarray()
        inner = {"y": slice(2 * REACH, -2 * REACH), "x": slice(2 * REACH, -2 * REACH)}
        misfit = abs(aligned - cube[0, 0].compute()).isel(inner).mean().compute(num_workers=2)
    error = np.abs(np.column_stack([aligned["shift_col"], aligned["shift_row"]]) - shifts).max()
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    peak >>= 20 if sys.platform == "darwin" else 10
    print(f"A cube of {cube.nbytes >> 20} MiB under a cap of {arguments.cap} MiB: the largest process held {peak} MiB.")
    print(f"The worst shift is off by {error:.3f} px. Pixels differ from the first by {misfit:.1f}; noise gives 22.6.")


if __name__ == "__main__":
    main()
