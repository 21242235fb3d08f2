"""What every vendor's module makes of its metadata."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from rae_core.geometry.viewing import View
from rae_core.raster.assumptions import Assumption
from rae_core.raster.bands.meanings import Acquisition, Meaning
from rae_core.raster.bands.quality import Codes
from rae_core.raster.stores.archives import Place
from rae_core.raster.vendors.mtl import Metadata
from rae_core.settings import Modality


@dataclass(frozen=True)
class CloudMask:
    """The `codes` that mark cloud in some `bands` of a raster. A file of polygons has no codes."""

    title: str
    file: Place
    codes: Codes | None = None
    bands: tuple[int, ...] = (1,)


@dataclass(frozen=True)
class ProductImage:
    """One raster of a product, which GDAL opens as `file`: an image file, or metadata that joins its `tiles`.

    Users pick it by its `key`, or by one of its band `numbers`. Of its `clouds`, the first that is there is used.
    `kind` and `view` are set where they are not the product's.
    """

    key: str
    file: Place
    bands: tuple[Meaning, ...] = ()
    nodata: float | None = None
    numbers: tuple[int, ...] = ()
    clouds: tuple[CloudMask, ...] = ()
    tiles: tuple[Place, ...] = ()
    kind: Modality | None = None
    view: View | None = None


@dataclass(frozen=True)
class Product:
    """A delivery, as the metadata file at `path` lists it. The files that it lists may be missing.

    `images` hold each band once, and `spares` hold some again: as tiles, or at a coarser resolution.
    `matched` are the keys of the images that are worth matching, best first. Where a GDAL driver joins several images
    from `path`, the product is `joined`, and that dataset or its `subdataset` is matched instead.
    It is `displaced` if relief displaces it along its acquisition's view, and no RPCs say how. Its `virtual`
    bands are formulas, which have no file. `arrays` of longitudes and latitudes place its images, as in GDAL's
    GEOLOCATION domain. `gaps` say what of it is not understood.
    """

    path: Place
    acquisition: Acquisition
    kind: Modality | None
    images: tuple[ProductImage, ...]
    matched: tuple[str, ...] = ()
    spares: tuple[ProductImage, ...] = ()
    joined: bool = False
    subdataset: str | None = None
    displaced: bool = False
    mtl: Metadata | None = None
    virtual: tuple[str, ...] = ()
    arrays: dict[str, str] = field(default_factory=dict)
    gaps: tuple[Assumption, ...] = ()

    @property
    def placing_files(self) -> list[str]:
        return [self.arrays[f"{axis}_DATASET"] for axis in "XY" if self.arrays]

    def image_named(self, key: str) -> ProductImage | None:
        """By its key, its one band's common name or the end of its key, in any case. B4 is B04, or else SR_B4."""
        images, wanted = (*self.images, *self.spares), _plain(key)
        for image in images:
            names = [image.key, image.bands[0].common_name] if len(image.bands) == 1 else [image.key]
            if wanted in map(_plain, filter(None, names)):
                return image
        if wanted == "nir" and (narrow := self.image_named("nir08")):
            return narrow
        return next((image for image in self.images if _plain(image.key).endswith(f"_{wanted}")), None)

    def image_in(self, file: Place) -> ProductImage | None:
        """None for a file that is not the product's own, such as one that was made from it."""
        wanted = str(file).lower()
        return next((each for each in (*self.images, *self.spares) if str(each.file).lower() == wanted), None)


@dataclass(frozen=True)
class Vendor:
    """How its products are found, by the names of files.

    `read` takes a file whose name `marks` a product, and returns None if the content is another vendor's. Marks with
    the same group `scene` show one product; if it is `bundled`, each shows a part. Any other file of a product
    matches `members`, and finds the marks in one of its `homes`, which are relative to its own folder.
    """

    marks: re.Pattern[str]
    read: Callable[[Place], Product | None]
    members: re.Pattern[str] | None = None
    homes: tuple[str, ...] = (".",)
    bundled: bool = False


def pattern(expression: str) -> re.Pattern[str]:
    return re.compile(expression, re.IGNORECASE)


def _plain(key: str) -> str:
    return re.sub(r"^b0", "b", key.lower())
