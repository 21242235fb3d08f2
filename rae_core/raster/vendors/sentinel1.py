"""Sentinel-1 Level 1 in SAFE folders. GDAL joins the polarisations."""

from xml.etree.ElementTree import Element

from rae_core.raster.bands.meanings import Acquisition, Meaning
from rae_core.raster.stores.archives import Place
from rae_core.raster.vendors import fields
from rae_core.raster.vendors.product import Product, ProductImage, Vendor, pattern

_MEASUREMENT = pattern(r"s1\w-(?P<swath>\w+)-(grd|slc)-(?P<polarisation>[hv]{2})-.*\.tiff")


def read(path: Place) -> Product | None:
    root = fields.read_xml(path)
    if fields.text(root, "platform/familyName") != "SENTINEL-1":
        return None
    files = [fields.relative(path.parent, link) for link in fields.links(root, "fileLocation")]
    named = [(found, file) for file in files if (found := _MEASUREMENT.fullmatch(file.name))]
    one_swath = len({found["swath"] for found, _ in named}) == 1
    images = []
    for found, file in named:
        swath, polarisation = found["swath"].upper(), found["polarisation"].upper()
        key = polarisation if one_swath else f"{swath}_{polarisation}"
        images.append(ProductImage(key, file, (Meaning(polarisation),)))

    annotations = (path.parent / "annotation" / f"{image.file.stem}.xml" for image in images)
    notes = next((fields.read_xml(each) for each in annotations if each.is_file()), Element("none"))
    acquisition = Acquisition(
        product=f"Sentinel-1 {fields.text(root, 'instrumentMode/mode')} {fields.text(root, 'productType')}",
        id=path.parent.name.removesuffix(".SAFE"),
        platform=f"Sentinel-1{fields.text(root, 'platform/number')}",
        date=fields.iso(fields.text(root, "acquisitionPeriod/startTime")),
        view=fields.radar_view(fields.number(notes, "incidenceAngleMidSwath"), fields.number(notes, "platformHeading")),
    )
    return Product(path, acquisition, "sar", tuple(images), joined=True)


VENDOR = Vendor(marks=pattern(r"manifest\.safe"), read=read, members=_MEASUREMENT, homes=("..",))
