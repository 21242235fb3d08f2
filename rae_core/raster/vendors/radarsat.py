"""The RADARSAT Constellation and RADARSAT-2. GDAL joins the polarisations, for the Constellation from version 3.11."""

from rae_core.raster.bands.meanings import Acquisition, Meaning
from rae_core.raster.stores.archives import Place
from rae_core.raster.stores.datasets import opens
from rae_core.raster.vendors import fields
from rae_core.raster.vendors.product import Product, ProductImage, Vendor, pattern


def read(path: Place) -> Product | None:
    root = fields.read_xml(path)
    satellite = fields.text(root, "sourceAttributes/satellite")
    if not satellite.startswith(("RCM", "RADARSAT")):
        return None
    images = []
    for entry in (*root.iterfind(".//ipdf"), *root.iterfind(".//fullResolutionImageData")):
        polarisation = entry.get("pole", "")
        images.append(
            ProductImage(polarisation, fields.relative(path.parent, entry.text or ""), (Meaning(polarisation),))
        )
    folder = path.parent.parent if path.parent.name == "metadata" else path.parent
    acquisition = Acquisition(
        product=f"{'RCM' if satellite.startswith('RCM') else satellite} {fields.text(root, 'productType')}".strip(),
        id=folder.name,
        platform=satellite,
        date=fields.iso(fields.text(root, "rawDataStartTime")),
    )
    matched = tuple(image.key for image in images)
    return Product(path, acquisition, "sar", tuple(images), matched, joined=opens(str(path)))


VENDOR = Vendor(
    marks=pattern(r"product\.xml"),
    read=read,
    members=pattern(r"(\d+_\d+|imagery)_[CHV][HV]\.tif"),
    homes=("../metadata", "."),
)
