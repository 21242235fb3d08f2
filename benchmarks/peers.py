"""Other tools, each as a whole process: `python -m benchmarks.peers NAME REFERENCE TEMPLATE MAX_SHIFT`."""

import sys
from importlib.util import find_spec

# The module that each needs.
RIGID = {"sift": "cv2", "mutual_information": "SimpleITK", "arosics": "arosics"}
DENSE = {"gefolki": "gefolki", "dense_arosics": "arosics"}


def installed(peers: dict[str, str]) -> list[str]:
    return [name for name, module in peers.items() if find_spec(module)]


def main(name: str, reference: str, template: str, max_shift: float) -> bool:
    """Both images must have one CRS and pixel size."""
    if name.endswith("arosics"):
        import arosics

        spacing, window = (200, 256) if name == "arosics" else (16, 64)
        local = arosics.COREG_LOCAL(
            reference, template, spacing, window_size=(window, window), max_shift=int(max_shift), q=True
        )
        return len(local.CoRegPoints_table) > 3

    import numpy as np
    import rasterio
    from rasterio.windows import from_bounds

    from rae_core.experiments.baselines.methods import run_baseline

    with rasterio.open(reference) as first, rasterio.open(template) as second:
        window = from_bounds(*first.bounds, second.transform).round_offsets().round_lengths()
        images = first.read(1, masked=True), second.read(1, masked=True, window=window, boundless=True)
    own, other = (image.astype(np.float32).filled(np.nan) for image in images)
    if name == "gefolki":
        import gefolki

        own, other = (
            np.nan_to_num((image - np.nanmin(image)) / (np.nanmax(image) - np.nanmin(image))) for image in (own, other)
        )
        return bool(np.isfinite(gefolki.EFolki(other, own, iteration=2, radius=[32, 24, 16], rank=4, levels=4)).any())
    return run_baseline(name, own, other, max_shift, quick=True).transform is not None


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1], sys.argv[2], sys.argv[3], float(sys.argv[4])))
