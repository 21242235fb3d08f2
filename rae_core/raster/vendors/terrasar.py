"""TerraSAR-X, TanDEM-X and PAZ. GDAL joins the polarisations."""

from rae_core.raster.bands.meanings import Acquisition, Meaning
from rae_core.raster.stores.archives import Place
from rae_core.raster.vendors import fields
from rae_core.raster.vendors.product import Product, ProductImage, Vendor, pattern


def read(path: Place) -> Product | None:
    root = fields.read_xml(path)
    if root.tag != "level1Product":
        return None
    images = []
    for layer in root.iterfind(".//productComponents/imageData"):
        file = fields.relative(path.parent, f"{fields.text(layer, 'path')}/{fields.text(layer, 'filename')}")
        polarisation = fields.text(layer, "polLayer")
        images.append(ProductImage(polarisation, file, (Meaning(polarisation),)))
    variant = fields.text(root, "productVariant")
    incidence = fields.number(root, "sceneCenterCoord/incidenceAngle")
    acquisition = Acquisition(
        product=f"TerraSAR-X {variant}".strip(),
        id=path.stem,
        platform=fields.text(root, "mission"),
        date=fields.iso(fields.text(root, "sceneInfo/start/timeUTC")),
        view=fields.radar_view(incidence, fields.number(root, "headingAngle"), fields.text(root, "lookDirection")),
    )
    return Product(path, acquisition, "sar", tuple(images), joined=True, displaced=variant == "GEC")


VENDOR = Vendor(
    marks=pattern(r"(TSX|TDX|PAZ)1_SAR_\w+\.xml"),
    read=read,
    members=pattern(r"IMAGE_[HV]{2}_\w+\.(tif|cos)"),
    homes=("..",),
)
