"""The constants of stage 1. They enter the stage's digest. Lengths are pixels of the file."""

from typing import NamedTuple

from rae_core.util.provenance import Derived, Judged, RealPairs


class _Constants(NamedTuple):
    # samples.py
    sample_side: Judged[int] = 40  # of the patches from which the modality is judged
    patch_side: Judged[int] = 128  # of those from which bands are ranked, and upsampling and stripes are found
    wide_stride: Judged[int] = 5  # between the pixels of patches that look for upsampling by 10 to 50

    # bands.py
    most_candidates: Judged[int] = 16  # bands of a cube that are sampled
    most_classes: Judged[int] = 32  # distinct values of a band of flags
    good: RealPairs[float] = 0.5  # of the best band's merit
    alike_bands: RealPairs[float] = 0.7  # correlation of steps, above which a mean loses no edges
    alike_polarisations: RealPairs[float] = 0.05

    # cleaning.py
    widest_gap: Derived[int] = 18  # Landsat 7's scan gaps reach 14, and untagged fill has a rim
    stripe_rows: Judged[int] = 1024  # from which each column's stripe is measured

    # prepare.py
    fill_rim: Judged[int] = 2  # pixels beside untagged fill, which compression or resampling may have mixed with it
    coast_height: Judged[float] = 20.0  # metres: in a DEM with no land this low, zero is fill and not the sea


RELIEF = _Constants()
