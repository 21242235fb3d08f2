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
    most_compared: Judged[int] = 8  # bands that are checked for lying apart from one that the user named
    apart: RealPairs[float] = 0.3  # true pixels between two bands, from which they are not averaged and earn a warning

    # offsets.py
    edge_blur: Judged[float] = 1.0  # against noise, and so that a correlation's peak is smooth
    same_edges: RealPairs[float] = 0.3  # correlation in a patch, from which its peak is trusted
    unlike_edges: RealPairs[float] = 1.5  # pixels for each unit that it lacks: red and near infrared seem 0.5 apart
    fewest_patches: Judged[int] = 3  # of those, so that the median outvotes one false peak

    # cleaning.py
    widest_gap: Derived[int] = 18  # Landsat 7's scan gaps reach 14, and untagged fill has a rim
    stripe_rows: Judged[int] = 1024  # from which each column's stripe is measured

    # prepare.py and fill.py
    much_fill: Judged[float] = 0.1  # share of an image, from which guessed fill may be why it is refused
    fill_rim: Judged[int] = 2  # pixels beside untagged fill, which compression or resampling may have mixed with it
    coast_height: Judged[float] = 20.0  # metres: in a DEM with no land this low, zero is fill and not the sea


RELIEF = _Constants()
