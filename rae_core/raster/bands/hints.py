"""What a file's names and tags suggest: which bands hold an image, and of which kind it is."""

import re
from dataclasses import dataclass
from pathlib import PurePath

from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader

from rae_core.raster.bands.time_axis import time_axis
from rae_core.raster.stores.names import label
from rae_core.settings import Modality

_NOT_AN_IMAGE = re.compile(
    r"\b(qa\d*|qc|quality|pixelqa|scl|[cf]?mask|datamask|msk|udm\d?|flags?|alpha|class(es|ification)?"
    r"|(cloud|cld|snw)(s|mask|prb|prob\w*|score|shadow|cover)?|cl[mp]|aot|wvp|angles?|incidence|zenith|azimuth|[sv][az]a"
    r"|layover|lat(itude)?|lon(gitude)?|st (atran|cdist|drad|emis|emsd|trad|urad))\b"
)
_CLEARED = re.compile(r"\b(cloud ?(free|less|masked|removed|filled)|no clouds?)\b")  # said of an image, not of a mask
_WORDS: dict[Modality, re.Pattern[str]] = {
    "sar": re.compile(
        r"\b(s1[a-d]?|sentinel ?1\w?|vv|vh|hh|hv|(uav|pal|terra|a|ni)?sar|radar(sat)?\d?|grd[hmf]|rtc|pauli"
        r"|(sigma|gamma|beta) ?(0|nought)|backscatter\w*|polari[sz]ations?|iceye|capella|tsx\d?|alos2)\b"
    ),
    "dem": re.compile(
        r"\b((g|nasa|arctic|cop)?dem|n?dsm|dtm|dgm|chm|srtm\w*|astgtm\w*|ned\d*|cop[39]0|glo ?[39]0|aw3d\w*"
        r"|elev(ation)?|heights?|altitude|bathymetry)\b"
    ),
    "optical": re.compile(
        r"\b(s2[a-d]?|sentinel ?2\w?|msil\w+|l[ceotm]0?[1-9]\w*|l[5789]|landsat\w*|modis|naip|ortho(photo|mosaic)?"
        r"|rgb|tci|pan|nir|swir\d*|red|green|blue|ndvi|optical|reflectance|radiance|b\d\d?a?|wavelengths?"
        r"|cloud cover\w*|hillshade\w*|shaded)\b"
    ),
}
_NAMING_TAGS = ("long_name", "standard_name", "name", "NETCDF_VARNAME", "DESCRIPTION", "BANDNAME")
_PRODUCT_TAGS = re.compile(r"title|platform|mission|spacecraft|satellite|sensor|instrument|product|software", re.I)
_FEWEST_SPECTRAL = 5  # radar has four polarisations


@dataclass(frozen=True)
class Hints:
    """The `bands` that are worth matching, and the `kind` that the file's words suggest.

    `image_bands` are all that show the ground, if there are several, whichever was asked for.
    """

    bands: tuple[int, ...] = ()
    kind: Modality | None = None
    image_bands: tuple[int, ...] = ()


def read_hints(dataset: DatasetReader, name: str, band: int | None) -> Hints:
    """For the named `band`, or for the best ones."""
    image_bands = _image_bands(dataset)
    bands = (band,) if band else image_bands
    tags = dataset.tags()
    texts = (
        " ".join([_band_name(dataset, bands[0]), *dataset.tags(bands[0])]),
        " ".join(f"{key} {value}" if _PRODUCT_TAGS.search(key) else key for key, value in tags.items()),
        PurePath(label(name)).stem,
    )
    spectral: Modality | None = "optical" if len(bands) >= _FEWEST_SPECTRAL else None
    kind = next(filter(None, map(kind_named, texts)), spectral)
    return Hints(bands, kind, image_bands if len(image_bands) > 1 else ())


def _image_bands(dataset: DatasetReader) -> tuple[int, ...]:
    """All but alpha, quality and bad bands. Of a time series, whose dates lie apart, the first."""
    if time_axis(dataset) or any("NETCDF_DIM_time" in key or key == "DIM_time_INDEX" for key in dataset.tags(1)):
        return (1,)
    good = re.findall(r"[\d.e+]+", dataset.tags(ns="ENVI").get("bbl", ""))
    bad = {band for band, flag in enumerate(good, 1) if not flag.partition("e")[0].strip("0.")}
    alpha = {band for band, role in enumerate(dataset.colorinterp, 1) if role == ColorInterp.alpha}
    left_out = bad | alpha
    usable = [n for n in dataset.indexes if n not in left_out and names_an_image(_band_name(dataset, n))]
    return tuple(usable) or (1,)


def names_an_image(name: str) -> bool:
    """Whether the name of a band is not that of a mask, a quality band or an angle."""
    return not _NOT_AN_IMAGE.search(_CLEARED.sub("", words_of(name)))


def _band_name(dataset: DatasetReader, band: int) -> str:
    tags = dataset.tags(band)
    return words_of(dataset.descriptions[band - 1] or " ".join(tags.get(key, "") for key in _NAMING_TAGS))


def words_of(text: str) -> str:
    """In lower case, with one space for each run of other characters."""
    return re.sub(r"[\W_]+", " ", text.lower())


def kind_named(text: str) -> Modality | None:
    """None if the words name no kind, or several. An angle of the sun is no height."""
    words = re.sub(r"\b(sun|solar|view|sensor|source|image|platform) (elevation|height|altitude)", "", words_of(text))
    named = [kind for kind, pattern in _WORDS.items() if pattern.search(words)]
    return named[0] if len(named) == 1 else None
