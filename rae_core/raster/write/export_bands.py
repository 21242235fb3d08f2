"""How each band of an export is resampled: codes by the nearest pixel, measurements and angles by a smooth kernel."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from rasterio.io import DatasetReader

from rae_core.geometry.grid import Shape, Window
from rae_core.imaging import resample
from rae_core.imaging.resample import REACH, Method
from rae_core.raster.assumptions import Assumption, bands_in_words
from rae_core.raster.bands.alpha import alpha_bands
from rae_core.raster.bands.meanings import Meaning, band_meanings
from rae_core.raster.bands.quantities import Cycle, Quantity, declares_codes, judge_quantity
from rae_core.raster.grids.warp import Warp
from rae_core.raster.read.complex_radar import SINC_REACH, Carrier, carrier_of, sinc_warp
from rae_core.raster.read.pixels import SENTINELS, Band, fills_an_edge, spread_windows
from rae_core.raster.read.source import Source
from rae_core.raster.stores.names import label

Resampling = Literal["auto"] | Method
_PATCH, _PATCHES = 64, 7  # pixels, and patches along each axis
_TREATMENTS = {
    "measurements": ("and interpolated", "--resampling nearest"),
    "angles": ("and interpolated around the circle", "--resampling nearest"),
    "codes": ("and resampled by the nearest pixel", "--resampling cubic"),
}


@dataclass(frozen=True)
class ExportedBand:
    """A band and its kernel: the `method`, or a sinc for complex values with a `carrier`.

    Where the cubic's undershoot would take it to its `floor` or below, as it takes power below zero, it is bilinear.
    With `collar`, the band read so that its runs of zeros are left out: those are not blended with the rest.
    Angles have a `cycle`. `quantity` is what the band was judged to hold, where that chose the kernel.
    """

    band: Band
    method: Method
    collar: Band | None = None
    floor: float | None = None
    carrier: Carrier | None = None
    cycle: Cycle | None = None
    quantity: Quantity | None = None

    @property
    def reach(self) -> int:
        return SINC_REACH if self.carrier else REACH[self.method]

    def interpolated(
        self, pixels: np.ndarray, nodes: np.ndarray, step: int, shape: Shape, stretch: tuple[float, float]
    ) -> np.ndarray:
        """A window of the band, resampled as by `imaging.resample.warp`."""
        if self.carrier:
            return sinc_warp(pixels, nodes, step, shape, self.carrier)
        if pixels.dtype.kind == "c":
            real, imaginary = (
                self.interpolated(part, nodes, step, shape, stretch) for part in (pixels.real, pixels.imag)
            )
            return real + 1j * imaginary
        if self.cycle:
            return self._around(self.cycle, pixels, nodes, step, shape, stretch)
        values = resample.warp(pixels, nodes, step, shape, self.method, stretch)
        if self.floor is not None and (undershot := values <= self.floor).any():
            values[undershot] = resample.warp(pixels, nodes, step, shape, "bilinear", stretch)[undershot]
        return values

    def _around(
        self, cycle: Cycle, pixels: np.ndarray, nodes: np.ndarray, step: int, shape: Shape, stretch: tuple[float, float]
    ) -> np.ndarray:
        """Angles as unit vectors. A value outside their cycle is a flag, as -1 is for flat ground, and stays whole."""
        turns = (pixels - cycle.start) / cycle.period
        radians = np.where(np.abs(turns - 0.5) <= 0.5 + 1e-6, math.tau * turns, np.nan).astype(pixels.dtype)
        sine, cosine = (
            resample.warp(part(radians), nodes, step, shape, self.method, stretch) for part in (np.sin, np.cos)
        )
        angles = cycle.start + np.arctan2(sine, cosine) / math.tau % 1 * cycle.period
        nearest = resample.warp(pixels, nodes, step, shape, "nearest")
        return np.where(np.isnan(angles), nearest, angles).astype(pixels.dtype)


def exported_bands(dataset: DatasetReader, source: Source, asked: Resampling) -> list[ExportedBand]:
    """`auto` is nearest for codes, a sinc for complex values, and else cubic.

    A kernel that is asked for is not meant for alpha and quality bands among others, which stay nearest.
    """
    alphas, found = alpha_bands(dataset), []
    for index, meaning in enumerate(band_meanings(dataset, source.meanings), 1):
        band = Band(dataset, index, source.name, source.nodata)
        if "complex" in dataset.dtypes[index - 1]:
            carrier = carrier_of(band) if asked == "auto" else None
            smooth: Method = "cubic" if carrier else "nearest"
            found.append(ExportedBand(band, smooth if asked == "auto" else asked, carrier=carrier))
        elif asked == "nearest" or (index in alphas and dataset.count > 1):
            found.append(ExportedBand(band, "nearest"))
        else:
            found.append(_real_band(band, meaning, source, asked))
    return found


def _real_band(band: Band, meaning: Meaning, source: Source, asked: Resampling) -> ExportedBand:
    dataset = band.dataset
    patches = np.array([band.read(window, np.float64) for window in spread_windows(dataset.shape, _PATCH, _PATCHES)])
    known = np.where(np.isin(patches, SENTINELS), np.nan, patches)
    quantity = judge_quantity(dataset, band.index, meaning, label(source.name), known)
    if asked == "auto" and quantity.kind == "codes":
        return ExportedBand(band, "nearest", quantity=quantity)
    if dataset.count > 1 and declares_codes(dataset, band.index, known):
        return ExportedBand(band, "nearest")
    method, collar = "cubic" if asked == "auto" else asked, None
    if source.guess_fill:
        band.fill = [] if dataset.dtypes[band.index - 1].startswith("u") else SENTINELS
        if _has_collar(band, patches):
            collar = Band(dataset, band.index, source.name, source.nodata, [*band.fill, 0.0])
    floor = _floor(patches, source) if REACH[method] > 1 else None
    chose_kernel = asked == "auto" or quantity.cycle
    return ExportedBand(band, method, collar, floor, cycle=quantity.cycle, quantity=quantity if chose_kernel else None)


def value_assumptions(bands: Sequence[ExportedBand]) -> list[Assumption]:
    """One for each group of bands that were judged alike, and one for a collar."""
    groups: dict[Quantity, list[int]] = {}
    for each in bands:
        if each.quantity:
            groups.setdefault(replace(each.quantity, cycle=None), []).append(each.band.index)
    found = []
    for quantity, numbers in groups.items():
        values = "its values" if len(numbers) == len(bands) else f"the values of {bands_in_words(numbers)}"
        treatment, option = _TREATMENTS[quantity.kind]
        taken = f"{values} are taken for {quantity.kind}, {treatment}"
        found.append(Assumption("values", taken, quantity.evidence, option, quantity.doubtful))
    if any(each.collar for each in bands):
        taken = "its zeros are taken for a collar, and not blended with the rest"
        found.append(Assumption("fill", taken, "they reach its edge and lie far below all else", "guess-fill off"))
    return found


def _floor(patches: np.ndarray, source: Source) -> float | None:
    """Zero for a band without negative values. For radar its least value, since decibels magnify what is near zero.

    Radar power may hold a few negative values once its noise is subtracted. Decibels are mostly negative.
    """
    values = patches[np.isfinite(patches) & ~np.isin(patches, SENTINELS)]
    if source.kind == "dem" or not np.any(values > 0):
        return None
    if source.kind == "sar":
        return float(values[values > 0].min()) if np.quantile(values, 0.1) >= 0 else None
    return 0.0 if values.min() >= 0 else None


def _has_collar(band: Band, patches: np.ndarray) -> bool:
    """Zeros that reach the edge, and lie far below all other values. A measured zero has neighbours near zero."""
    others = patches[np.isfinite(patches) & (patches != 0) & ~np.isin(patches, SENTINELS)]
    apart = len(others) and np.quantile(others, 0.01) > 0.1 * np.median(others) > 0
    return bool(apart and np.any(patches == 0) and fills_an_edge(band, 0.0))


def resampled_tiles(bands: Sequence[ExportedBand], warp: Warp, dtype: np.dtype) -> Iterator[tuple[Window, np.ndarray]]:
    """Each output window with its (bands, rows, cols), NaN where there is no data."""
    # A collar's zeros come from a second, nearest layer, so a guess never erases a pixel.
    collared = [index for index, each in enumerate(bands) if each.collar]
    layers = [replace(each, band=each.collar or each.band) for each in bands]
    layers += [ExportedBand(bands[index].band, "nearest") for index in collared]

    def read(window: Window) -> np.ndarray:
        return np.array([_read(layer.band, window, dtype) for layer in layers])

    kernels, reach = [layer.interpolated for layer in layers], max(layer.reach for layer in layers)
    for window, values in warp.tiles_by(read, kernels, reach):
        for index, nearest in zip(collared, values[len(bands) :], strict=True):
            np.copyto(values[index], nearest, where=np.isnan(values[index]))
        yield window, values[: len(bands)].astype(np.promote_types(values.dtype, dtype), copy=False)


def _read(band: Band, window: Window, dtype: np.dtype) -> np.ndarray:
    """(rows, cols) of floats, or of complex values, with NaN for no data."""
    if dtype.kind != "c":
        return band.read(window, np.promote_types(dtype, np.float32).type)
    values, invalid = band.raw(window)
    return np.where(invalid, complex(np.nan, np.nan), values).astype(dtype)
