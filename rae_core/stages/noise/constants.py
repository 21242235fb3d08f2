"""The constants of stage 2. They enter the stage's digest. Lengths are working pixels."""

from typing import NamedTuple

from rae_core.util.provenance import Judged, Simulated


class _Constants(NamedTuple):
    # estimate.py
    block: Simulated[int] = 8  # small enough to fit between the edges of fields
    patches: Judged[int] = 100
    patch_side: Judged[int] = 64
    # DCT coefficients this near the constant rank the blocks; the rest are fitted
    low_frequency: Simulated[float] = 3.1
    widths: Judged[tuple[float, ...]] = (0, 0.4, 0.45, 0.5, 0.57, 0.65, 0.75, 0.85, 1, 1.1, 1.2, 1.35, 1.5, 1.7, 2)
    widest_optical: Simulated[float] = 0.75  # optics blur the scene but hardly the noise, so a wider bump is texture
    image_hursts: Judged[tuple[float, ...]] = (0.2, 0.5, 0.9)  # fBm falls as frequency to the power 2H + 2
    dem_hursts: Simulated[tuple[float, ...]] = (0.5, 1.0, 1.5)  # gridded terrain is smoother than any fBm
    intensity_groups: Judged[int] = 6
    flat_share: Simulated[float] = 0.04  # of the blocks of a group that are fitted
    fewest_flat: Judged[int] = 30


NOISE = _Constants()
