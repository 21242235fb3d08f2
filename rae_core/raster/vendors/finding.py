"""Finding products: in a folder or an archive, by a metadata file, or around one of their images."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from rae_core.errors import AccessError, InputError
from rae_core.raster.stores.archives import ArchiveMember, Place, check_names, is_archive
from rae_core.raster.stores.buckets import readable
from rae_core.raster.stores.objects import ObjectPath
from rae_core.raster.vendors import airbus, hls, landsat, maxar, planet, radarsat, sentinel1, sentinel2, snap, terrasar
from rae_core.raster.vendors.fields import relative
from rae_core.raster.vendors.mtl import metadata_beside
from rae_core.raster.vendors.product import Product, Vendor, pattern

VENDORS = [
    module.VENDOR for module in (sentinel2, sentinel1, landsat, hls, airbus, maxar, planet, terrasar, radarsat, snap)
]
_METADATA = pattern(r".*\.(xml|txt|json|safe|imd|til|rpb|dim|met)")
# These stand for the folder that they lie in.
_INDEX = pattern(r"manifest\.safe|INSPIRE\.xml|VOL_(PHR|PNEO)\.XML|SPOT_(LIST|PROD|VOL)\.XML|\w+_README\.XML")
_RASTER = pattern(r".*\.(tiff?|jp2|ntf|img|nc|h5|hgt|vrt|png|jpe?g)")
_ZARR = pattern(r"\.zgroup|\.zarray|zarr\.json")
_DEEPEST = 6  # folders below the one that is given; SPOT's images lie four down
_MOST_FILES = 1_000_000
_ONE_VIEW = 5  # seconds between the images of a bundle; a satellite needs longer to turn for a stereo pair


def product_named(name: str) -> Product | None:
    """The product that a folder, an archive or a metadata file stands for. Raises `InputError` if it holds several."""
    place = readable(name)
    if place is None:
        return None
    if _METADATA.fullmatch(place.name) and place.is_file():
        product = _marked_by(place) or _listing(place)
        if product or not _INDEX.fullmatch(place.name):
            return product
        place = place.parent
    scenes = _scenes_in(files_in(place))
    products = [product for vendor, marks in scenes[:100] for product in _read_scene(vendor, marks)]
    if len(products) > 1:
        ids = ", ".join(product.acquisition.id for product in products[:3]) + ", ..." * (len(products) > 3)
        raise InputError(
            f"{name}: it holds several products ({ids}). Give one, such as '{entry_of(products[0])}', or give them all "
            "to `rae stack` or `rae batch`."
        )
    if products and isinstance(products[0].path, ArchiveMember):
        check_names(products[0].path.archive)
    return products[0] if products else None


def product_around(image: Place) -> Product | None:
    """The product that an image file is part of."""
    return _marked_by(image) or _listing(image)


def scene_behind(image: Place) -> Product | None:
    """The Landsat or Hyperion scene that an image is part of, or was made from."""
    mtl = metadata_beside(image)
    return landsat.read(mtl) if mtl else None


def products_in(name: str) -> list[tuple[str, str]]:
    """(id, name as an input) of each product and archive in a folder or an archive. One that is broken fails later."""
    place = readable(name)
    files = files_in(place) if place else []
    found = []
    for vendor, marks in _scenes_in(files):
        try:
            found += [(product.acquisition.id, entry_of(product)) for product in _read_scene(vendor, marks)]
        except InputError:
            found.append((marks[0].parent.name, str(marks[0])))
    unpacked = " ".join(entry for _, entry in found)
    archives = [ArchiveMember(file) for file in files if not isinstance(file, ArchiveMember) and is_archive(file.name)]
    if len(found) != 1:  # else they are that product's own, such as its shapefiles
        stems = [(each.name.removesuffix(".SAFE"), str(each.archive)) for each in archives]
        found += [(stem, archive) for stem, archive in stems if stem not in unpacked]
    return sorted(found)


def entry_of(product: Product) -> str:
    """A name under which the product's usual image is matched."""
    if _METADATA.fullmatch(product.path.name):
        return str(product.path)
    images = filter(None, map(product.image_named, product.matched))
    return str(next((image.file for image in images), product.path))


def rasters_in(name: str) -> list[Place]:
    """The files of a folder or an archive that are named like rasters."""
    place = readable(name)
    return [file for file in files_in(place) if _RASTER.fullmatch(file.name)] if place else []


def files_in(place: Place) -> list[Place]:
    """Those below a folder or in an archive, shallowest first. None for any other file, nor for a Zarr store."""
    if is_archive(place.name) and not isinstance(place, ArchiveMember) and place.is_file():
        place = ArchiveMember(place)
    if _RASTER.fullmatch(place.name) or ".zarr" in place.name.lower():
        return []
    files: list[Place] = []
    for file in _below(place):
        if _ZARR.fullmatch(file.name) and file.parent == place:
            return []
        if not file.name.startswith("."):  # macOS adds ._NAME beside each file
            files.append(file)
        if len(files) > _MOST_FILES:
            raise InputError(f"{place}: it holds over {_MOST_FILES:,} files. Give the product's own folder.")
    # Of an MTL's three forms the XML comes first, as in `metadata_beside`.
    return sorted(sorted(files, key=str, reverse=True), key=lambda file: str(file).count("/"))


def _below(folder: Place) -> Iterator[Place]:
    if isinstance(folder, ArchiveMember):
        yield from folder.files_below()
    elif isinstance(folder, ObjectPath):
        with contextlib.suppress(AccessError):  # opening it will say what is wrong
            yield from (folder / key for key, _ in folder.entries(deep=True))
    else:
        for parent, folders, names in os.walk(folder, followlinks=True):
            yield from (Path(parent, name) for name in names)
            if len(Path(parent).relative_to(folder).parts) >= _DEEPEST:
                folders.clear()


def _scenes_in(files: list[Place]) -> list[tuple[Vendor, list[Place]]]:
    """The files that mark each product."""
    scenes: dict[tuple[Vendor, str], list[Place]] = {}
    for file in files:
        for vendor in VENDORS:
            if found := vendor.marks.fullmatch(file.name):
                scene = found.groupdict().get("scene") or str(file.parent / file.stem)
                scenes.setdefault((vendor, scene), []).append(file)
    return [(vendor, marks) for (vendor, _), marks in sorted(scenes.items(), key=lambda item: item[0][1])]


def _read_scene(vendor: Vendor, marks: list[Place]) -> list[Product]:
    """The images of one view become a bundle. Those of a stereo pair share their order, but each has its own error."""
    if not vendor.bundled:
        return list(filter(None, [vendor.read(marks[0])]))
    one_each = {(mark.parent, mark.stem): mark for mark in reversed(marks)}
    bundles: list[list[Product]] = []
    for part in filter(None, map(vendor.read, one_each.values())):
        if bundle := next((each for each in bundles if all(_of_one_view(part, other) for other in each)), None):
            bundle.append(part)
        else:
            bundles.append([part])
    return list(map(_bundled, bundles))


def at_once(first: str, second: str) -> bool:
    """Whether two times in ISO 8601 are those of one view."""
    return abs((datetime.fromisoformat(first) - datetime.fromisoformat(second)).total_seconds()) <= _ONE_VIEW


def _of_one_view(first: Product, second: Product) -> bool:
    dates = [each.acquisition.date for each in (first, second) if each.acquisition.date]
    return (len(dates) < 2 or at_once(*dates)) and first.images[0].key != second.images[0].key


def _bundled(parts: list[Product]) -> Product:
    """Its panchromatic image is matched, since that is the finest."""
    parts = sorted(parts, key=lambda part: not _is_panchromatic(part))
    images = tuple(image for part in parts for image in part.images)
    spares = tuple(image for part in parts for image in part.spares)
    return replace(parts[0], images=images, spares=spares, matched=tuple(image.key for image in images))


def _is_panchromatic(product: Product) -> bool:
    return [band.common_name for band in product.images[0].bands] == ["pan"]


def _marked_by(file: Place) -> Product | None:
    vendors = [vendor for vendor in VENDORS if vendor.marks.fullmatch(file.name)]
    return next(filter(None, (vendor.read(file) for vendor in vendors)), None)


def _listing(file: Place) -> Product | None:
    """The product that lists an image, or that a lesser metadata file lies in."""
    for vendor in VENDORS:
        homes = vendor.homes if vendor.members and vendor.members.fullmatch(file.name) else ()
        for home in homes:
            for mark in _likeliest_first(_marks_at(relative(file.parent, home), vendor), file):
                product = vendor.read(mark)
                if product and (_METADATA.fullmatch(file.name) or product.image_in(file)):
                    return product
    return None


def _marks_at(folder: Place, vendor: Vendor) -> list[Place]:
    try:
        return [each for each in folder.iterdir() if vendor.marks.fullmatch(each.name) and each.is_file()]
    except (OSError, AccessError):  # one may be allowed to read, but not to list
        return []


def _likeliest_first(marks: list[Place], file: Place) -> list[Place]:
    """The few whose names share the most words with the file's. A folder may hold thousands of scenes."""

    def words(text: str) -> set[str]:
        return set(pattern(r"[^\W_]+").findall(text))

    own = words(f"{file.parent.name} {file.name}")
    return sorted(marks, key=lambda mark: (-len(own & words(mark.stem)), len(mark.stem), str(mark)))[:2]
