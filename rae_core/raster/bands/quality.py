"""Bands that hold codes and not measurements: classes, bit flags and transparency."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader

_CODES = re.compile(
    r"\b(qa\d*|bqa|qc|quality|pixelqa|scl|[cf]?mask|datamask|cloudmask|msk|udm\d?|flags?|class(es|ification)?"
    r"|land ?(cover|use)|lulc|labels?)\b"
)
_MOST_CLASSES, _MOST_FLAG_CODES = 24, 256


@dataclass(frozen=True)
class Codes:
    """The `values` of a quality band that mark bad pixels, and the `bits` that do, counted from 0."""

    values: tuple[int, ...] = ()
    bits: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.values or self.bits)

    def marks(self, codes: np.ndarray) -> np.ndarray:
        whole = np.nan_to_num(codes, nan=0, posinf=0, neginf=0).astype(np.int64)
        return np.isin(codes, self.values) | (whole & sum({1 << bit for bit in self.bits}) != 0)


_USUAL = {
    r"\bscl\b": Codes(values=(0, 1, 3, 8, 9, 10)),  # Sentinel-2: no data, defective, shadow, cloud twice, cirrus
    r"\bqa pixel\b": Codes(bits=(0, 1, 2, 3, 4)),  # Landsat Collection 2: fill, dilated cloud, cirrus, cloud, shadow
    r"\bhls\b.*\bfmask\b": Codes(bits=(0, 1, 2, 3)),  # cirrus, cloud, beside cloud, shadow; fill has all bits set
}


def usual_codes(name: str) -> Codes:
    """Those of cloud, shadow and fill in a well-known band; none for another."""
    return next((codes for pattern, codes in _USUAL.items() if re.search(pattern, _words(name))), Codes())


def band_name(dataset: DatasetReader, band: int) -> str:
    tags = dataset.tags(band)
    return dataset.descriptions[band - 1] or tags.get("BANDNAME") or tags.get("NETCDF_VARNAME") or ""


def declares_codes(dataset: DatasetReader, band: int) -> bool:
    """By its name, a palette, its being alpha, or the CF attributes of flags."""
    return (
        dataset.colorinterp[band - 1] in (ColorInterp.palette, ColorInterp.alpha)
        or bool({"flag_values", "flag_masks"} & dataset.tags(band).keys())
        or _CODES.search(_words(band_name(dataset, band))) is not None
    )


def named_like_codes(file: str) -> bool:
    """By the end of a file's name, as in Landsat's _QA_PIXEL.TIF and Sentinel-2's _SCL_20m.jp2."""
    return (
        re.search(r"\b(b?qa( pixel| radsat| aerosol)?|qa60|scl|fmask|udm2?( clip)?)( \d0m)?$", _words(Path(file).stem))
        is not None
    )


def looks_like_codes(patches: np.ndarray) -> bool:
    """From patches (n, rows, cols) with NaN for invalid pixels: few whole values, or more that lie in flat areas.

    The flat areas of a measurement differ from their neighbours by one count; those of bit flags by more.
    """
    distinct = np.unique(patches[np.isfinite(patches)])
    if len(distinct) > _MOST_FLAG_CODES or np.any(distinct % 1):
        return False
    if len(distinct) <= _MOST_CLASSES:
        return True
    steps = np.abs(np.diff(patches, axis=-1))
    steps = steps[np.isfinite(steps) & (patches[..., 1:] != 0)]  # a background of zeros is flat in a measurement too
    return bool(steps.any() and np.mean(steps == 0) > 0.7 and np.median(steps[steps > 0]) > 1)


def _words(text: str) -> str:
    return re.sub(r"[\W_]+", " ", text.lower())
