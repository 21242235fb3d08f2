"""The tags of a raster that still hold once it is resampled or placed anew."""

from rasterio.io import DatasetReader

from rae_core.raster.assumptions import Assumption

ASSUMED = "RAE_ASSUMED"  # the tag of a saved array that holds what was guessed from its labels, as JSON
Tags = dict[str | None, dict[str, str]]  # by GDAL's domain; None is the default one
# IMD is a vendor's account of the original grid, and GDAL would write it to a sidecar.
_LAYOUT_DOMAINS = {
    "IMAGE_STRUCTURE", "SUBDATASETS", "DERIVED_SUBDATASETS", "GEOLOCATION", "RPC", "JPEG2000", "IMD", "OVERVIEWS",
}  # fmt: skip
_STALE = ("AREA_OR_POINT", "STATISTICS_", ASSUMED)
_KEPT_OTHERWISE = ("ENVI", "EXIF", "xml:XMP", "xml:VRT", "xml:gml")  # domains that survive, or are replaced
_RESERVED = ("ns", "bidx")  # rasterio's own keywords
_ENVI_LAYOUT = {
    "samples", "lines", "bands", "header_offset", "file_type", "data_type", "interleave", "byte_order", "map_info",
    "coordinate_system_string", "projection_info", "geo_points", "rpc_info", "x_start", "y_start", "pixel_size",
}  # fmt: skip
_ENVI_PER_BAND = ("wavelength", "fwhm", "bbl", "solar_irradiance")


def lasting_tags(dataset: DatasetReader, band: int) -> Tags:
    """Those of a band, or with 0 of the dataset. A band also gets its own entry of ENVI's lists, such as `fwhm`."""
    domains = [name for name in dataset.tag_namespaces(band) if name not in _LAYOUT_DOMAINS and ":" not in name]
    found: Tags = {
        domain: {
            key: value
            for key, value in dataset.tags(band, ns=domain).items()
            if not (key.startswith(_STALE) or key in _RESERVED or (domain == "ENVI" and key in _ENVI_LAYOUT))
        }
        for domain in (None, *filter(None, domains))
    }
    found[None] = found.get("ENVI", {}) | found[None]  # a Cloud Optimized GeoTIFF keeps no such domain
    header = dataset.tags(ns="ENVI") if band else {}
    for key in _ENVI_PER_BAND:
        entries = header.get(key, "").strip("{} ").split(",")
        if key in header and len(entries) == dataset.count:
            found[None].setdefault(key, entries[band - 1].strip())
    return found


def lost_domains(dataset: DatasetReader) -> list[Assumption]:
    """Says which domains of metadata an export does not keep, beside those that only describe the old grid."""
    domains = set(dataset.tag_namespaces()) - (_LAYOUT_DOMAINS - {"IMD"})
    lost = ", ".join(sorted(name for name in domains if name and not name.startswith(_KEPT_OTHERWISE)))
    taken = f"its metadata in {lost} are not exported"
    return [Assumption("left out", taken, "a Cloud Optimized GeoTIFF keeps only plain tags")] if lost else []
