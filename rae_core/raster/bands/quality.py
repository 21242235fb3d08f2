"""Quality bands, and which of their codes mark bad pixels."""

import re
from dataclasses import dataclass

import numpy as np
from rasterio.io import DatasetReader

from rae_core.raster.bands.hints import words_of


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
    return next((codes for pattern, codes in _USUAL.items() if re.search(pattern, words_of(name))), Codes())


def band_name(dataset: DatasetReader, band: int) -> str:
    tags = dataset.tags(band)
    return dataset.descriptions[band - 1] or tags.get("BANDNAME") or tags.get("NETCDF_VARNAME") or ""
