"""Other tools, each as a whole process: `python -m benchmarks.peers NAME REFERENCE TEMPLATE MAX_SHIFT`."""

import sys
from importlib.util import find_spec

_MODULES = {"sift": "cv2", "mutual_information": "SimpleITK", "arosics": "arosics"}


def installed_peers() -> list[str]:
    return [name for name, module in _MODULES.items() if find_spec(module)]


def main(name: str, reference: str, template: str, max_shift: float) -> bool:
    """Both images must have one CRS and pixel size."""
    if name == "arosics":
        import arosics

        local = arosics.COREG_LOCAL(reference, template, grid_res=200, max_shift=int(max_shift), q=True)
        return len(local.CoRegPoints_table) > 3

    import numpy as np
    import rasterio
    from rasterio.windows import from_bounds

    from rae_core.experiments.baselines.methods import run_baseline

    with rasterio.open(reference) as first, rasterio.open(template) as second:
        window = from_bounds(*first.bounds, second.transform).round_offsets().round_lengths()
        images = first.read(1, masked=True), second.read(1, masked=True, window=window, boundless=True)
    own, other = (image.astype(np.float32).filled(np.nan) for image in images)
    return run_baseline(name, own, other, max_shift, quick=True).transform is not None


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1], sys.argv[2], sys.argv[3], float(sys.argv[4])))
