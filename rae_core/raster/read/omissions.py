"""What is left out of a file when its header is read, and what GDAL is known to read wrongly."""

import contextlib
import re

import msgspec
from rasterio.io import DatasetReader

from rae_core.raster.assumptions import Assumption, bands_in_words
from rae_core.raster.bands.hints import Hints
from rae_core.raster.bands.metadata import ASSUMED
from rae_core.raster.stores.subdatasets import subdatasets
from rae_core.raster.vendors.choosing import Choice

_IN_BURSTS = re.compile(r"(?<![a-z])[ie]w\d?[-_]slc", re.IGNORECASE)  # Sentinel-1's wide modes


def header_assumptions(dataset: DatasetReader, choice: Choice, hints: Hints) -> list[Assumption]:
    """Those that led to this dataset and its bands."""
    gaps = choice.product.gaps if choice.product else ()
    found = [
        *choice.assumptions,
        *(each for each in gaps if not (choice.image and each.about == "mask")),
    ]  # it has its own
    with contextlib.suppress(msgspec.DecodeError):
        found += msgspec.json.decode(dataset.tags().get(ASSUMED, "[]"), type=list[Assumption])
    if not choice.product and len(pages := subdatasets(dataset)) > 1 and not choice.is_named:
        taken = f"only the first of its {len(pages)} pages is read and exported"
        found.append(Assumption("left out", taken, "each is a raster of its own", "subdataset", doubtful=True))
    if not choice.band and (others := set(dataset.indexes) - set(hints.bands)):
        evidence = "names or tags suggest a mask, an angle, a bad band or a further date"
        found.append(Assumption("bands", f"matching leaves out {bands_in_words(others)}", evidence, "band"))
    return found


def driver_warnings(dataset: DatasetReader, name: str) -> list[str]:
    if dataset.driver == "SAR_CEOS" and re.search(r"SIR-?C|STS-?0?(59|68)|pr\d{5}", f"{dataset.tags()} {name}", re.I):
        return [
            f"{name}: GDAL decodes multi-look SIR-C data with the single-look formula, so its values may be "
            "wrong. Convert it with a SIR-C tool and give its corners."
        ]
    if dataset.driver == "HDF5Image" and "CF-" in dataset.tags().get("Conventions", "") and not dataset.crs:
        return [
            f"{name}: GDAL reads this netCDF file as plain HDF5, without its georeferencing and perhaps upside down. "
            "Give the path of a local copy."
        ]
    if "complex" in dataset.dtypes[0] and _IN_BURSTS.search(f"{name} {dataset.tags().get('MODE')}_SLC"):
        return [
            f"{name}: the phase of TOPS bursts is not kept, since they are exported by the nearest pixel. For "
            "interferometry, coregister them in a radar processor."
        ]
    return []
