"""Ground to leave out: inside polygons or a raster's non-zero pixels, outside them, or by a quality band."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry.grid import Window, window_origin, window_shape
from rae_core.raster.assumptions import Assumption
from rae_core.raster.bands.quality import Codes, band_name, usual_codes
from rae_core.raster.georeference.crs import body_of, share_ground
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.georeference.placing import in_system_of, meet
from rae_core.raster.masks.copies import Copies, open_copies
from rae_core.raster.read.source import Source, describe, read_header
from rae_core.raster.stores.datasets import expand, open_dataset
from rae_core.raster.stores.names import is_local, label, split
from rae_core.raster.stores.subdatasets import subdatasets
from rae_core.raster.vendors.choosing import Choice
from rae_core.raster.vendors.finding import product_named
from rae_core.raster.vendors.product import CloudMask

Cover = Callable[[Window], np.ndarray]  # which pixels of a window of the image
_VECTORS = (".geojson", ".json", ".geojsonl", ".shp", ".shz", ".fgb", ".kml", ".gml", ".gdb")
_VECTORS_OR_RASTERS = (".gpkg", ".zip", ".kmz", ".sqlite")


@dataclass(frozen=True)
class MaskLayer:
    """A file of polygons, or `raster`. It marks its polygons, its pixels with `codes`, or else its non-zero ones.

    What it marks is left out, or with `keep` all the rest. An `aligned` raster has the image's own pixels.
    A `title` marks the cloud mask that came with the image, and names it. It `misses` if it touches no pixel.
    """

    path: str
    fingerprint: str
    raster: Source | None = None
    aligned: bool = False
    codes: Codes | None = None
    keep: bool = False
    title: str | None = None
    misses: bool = False


@dataclass(frozen=True)
class Mask:
    """A pixel is left out if any layer says so, or `copies` does. They lie on the image by its `georeference`."""

    layers: tuple[MaskLayer, ...]
    georeference: Georeference
    copies: Copies | None = None

    @property
    def fingerprint(self) -> object:
        """What decides the mask: not where its files are."""
        rasters = [layer.raster and (layer.raster.band, layer.raster.georeference) for layer in self.layers]
        decides = [replace(layer, path="", raster=None) for layer in self.layers], rasters, self.georeference
        return (*decides, self.copies.fingerprint) if self.copies else decides

    @property
    def files(self) -> list[str]:
        return [name for layer in self.layers for name in (layer.raster.files if layer.raster else _files(layer.path))]

    @property
    def cloud_mask(self) -> str | None:
        """The name of the product's or the Item's own cloud mask, if that is among the layers."""
        return next((layer.title for layer in self.layers if layer.title), None)

    @property
    def assumptions(self) -> list[Assumption]:
        """That a cloud mask was used unasked, and that a layer touches nothing."""
        found = []
        for layer in self.layers:
            if layer.misses:
                name = layer.title or Path(label(layer.path)).name
                taken = f"its mask {name} {'keeps' if layer.keep else 'leaves out'} nothing, and was probably misread"
                evidence = "by its CRS and coordinates it touches no pixel of the image"
                found.append(Assumption("mask", taken, evidence, doubtful=True, may_refuse=layer.keep))
            elif layer.title:
                taken = f"what its {layer.title} marks as cloud is not matched"
                found.append(Assumption("mask", taken, "that mask came with it", "quality-band none", may_refuse=True))
        return list(dict.fromkeys(found))

    @property
    def unvouched(self) -> list[str]:
        return [layer.raster.name for layer in self.layers if layer.raster and not layer.raster.vouched]


def describe_layer(path: str, image: Source, *, keep: bool = False) -> MaskLayer:
    """Polygons, or the first band of a raster."""
    suffix = Path(label(path)).suffix.lower()
    if suffix in _VECTORS + _VECTORS_OR_RASTERS:
        from rae_core.raster.masks.polygons import has_layers, read_polygons
        from rae_core.raster.masks.reach import misses

        if suffix in _VECTORS or has_layers(path):
            layers = read_polygons(path, image.georeference, lines=keep)
            digest = " ".join(polygons.digest() for polygons in layers)
            lies_apart = all(misses(each.shapes, each.crs, image.georeference) for each in layers)
            return MaskLayer(path, digest, keep=keep, misses=lies_apart)
    return replace(_raster_layer(path, replace(read_header([path]).source, band=1), image), keep=keep)


def describe_quality(paths: Sequence[str], band: str | None, codes: Codes, image: Source, flag: str) -> MaskLayer:
    """A quality band, by its name or number in a raster, in a file of subdatasets or in a product.

    Without `codes` it must be a well-known one. `flag` is how its options start, for messages.
    """
    raster, name = _quality_band(paths, band, flag)
    codes = codes or usual_codes(f"{name} {label(raster.names[0])}")
    if not codes:
        raise InputError(
            f"{raster.name}: it is not known which codes of this band mark bad pixels. "
            f"Give {flag}-values or {flag}-bits."
        )
    return replace(_raster_layer(raster.name, raster, image), codes=codes)


def describe_clouds(clouds: CloudMask, image: Source) -> list[MaskLayer]:
    """The layers of a product's own cloud mask."""
    name = str(clouds.file)
    if clouds.codes is None:
        return [replace(describe_layer(name, image), title=clouds.title)]
    layer = _raster_layer(name, describe(Choice(name, max(clouds.bands))).source, image)
    assert layer.raster is not None
    return [
        replace(layer, raster=replace(layer.raster, band=band), codes=clouds.codes, title=clouds.title)
        for band in clouds.bands
    ]


def _quality_band(paths: Sequence[str], wanted: str | None, flag: str) -> tuple[Source, str]:
    names = [name for path in paths for name in expand(path)]
    if product := product_named(names[0]):
        usual = (image for image in product.images if usual_codes(image.key))
        image = product.image_named(wanted) if wanted else next(usual, None)
        if image and image.file.is_file():
            return describe(Choice(str(image.file), 1)).source, image.key
        if image:
            raise InputError(
                f"{paths[0]}: its {image.key} needs {image.file.name}, which is not beside it. Copy it there."
            )
        if product.mtl:
            keys = ", ".join(image.key for image in product.images)
            raise InputError(
                f"{paths[0]}: it lists no quality band {wanted or ''}. Choose one of {keys} with {flag}-band."
            )
        names = [str(product.path)] if product.joined else list(read_header(names).source.names)
    with open_dataset(names) as dataset:
        variables = {} if dataset.count else subdatasets(dataset)
    found: dict[str, tuple[list[str], int]] = {}
    for short, group in [(short, [name]) for short, name in variables.items()] or [("", names)]:
        with open_dataset(group) as dataset:
            for index in dataset.indexes:  # Sentinel-2's descriptions go on: "SCL, Scene Classification"
                name = short if dataset.count == 1 else ""
                found.setdefault(name or band_name(dataset, index).partition(",")[0] or str(index), (group, index))
    known = [name for name in found if usual_codes(name)]
    if wanted is None:
        matches = known[:1] or (list(found) if len(found) == 1 else [])
    elif wanted.isdecimal():
        matches = list(found)[int(wanted) - 1 : int(wanted)] if int(wanted) else []
    else:
        matches = [name for name in found if name.lower() == wanted.lower()]
    if not matches:
        problem = f"it has no band {wanted}" if wanted else "it has several bands"
        raise InputError(f"{paths[0]}: {problem}. Choose one of {', '.join(found)} with {flag}-band.")
    group, index = found[matches[0]]
    return read_header(group, band=index).source, matches[0]


def _raster_layer(path: str, raster: Source, image: Source) -> MaskLayer:
    own, other = raster.georeference, image.georeference
    placed = own if body_of(own.crs) and share_ground(own.crs, other.crs) else in_system_of(own, other, image.crs)
    if placed is None and raster.shape != image.shape:
        raise InputError(
            f"{path}: without georeferencing like its image's, a mask must have the image's {image.shape[1]} × "
            f"{image.shape[0]} pixels. Resample it, or georeference both."
        )
    lies_apart = placed is not None and not meet(placed, other)
    return MaskLayer(
        path, raster.fingerprint, replace(raster, georeference=placed or own), placed is None, misses=lies_apart
    )


def _files(path: str) -> list[str]:
    container = split(path).container
    if not is_local(container):
        return [container]
    sidecars = [str(Path(container).with_suffix(suffix)) for suffix in (".shx", ".prj", ".gpkg-wal")]
    return [container, *sidecars]


@contextlib.contextmanager
def open_mask(mask: Mask) -> Iterator[Cover]:
    """A function that tells which pixels to leave out, in a window of the image."""
    with contextlib.ExitStack() as stack:
        covers = [(_cover(layer, mask.georeference, stack), layer.keep) for layer in mask.layers]
        if mask.copies:
            covers.append((stack.enter_context(open_copies(mask.copies)), False))
        yield lambda window: np.any([cover(window) != keep for cover, keep in covers], axis=0)


def _cover(layer: MaskLayer, image: Georeference, stack: contextlib.ExitStack) -> Cover:
    if layer.raster is None:
        from rae_core.raster.masks.polygons import read_polygons

        layers = read_polygons(layer.path, image, lines=layer.keep)
        return lambda window: np.any([polygons.cover(image, window) for polygons in layers], axis=0)

    from rae_core.raster.grids.warp import Warp
    from rae_core.raster.read.pixels import Band

    raster = layer.raster
    band = Band(stack.enter_context(open_dataset(raster.names)), raster.band, layer.path)

    def marked(window: Window) -> np.ndarray:
        values, invalid = band.raw(window)
        if layer.codes:
            return layer.codes.marks(values)[None].astype(np.float32)
        # A value counts as it is stored, since masks often tag the one as nodata; but no data is no ground to keep.
        return ((np.abs(values) > 0) & ~(invalid & layer.keep & (values != 1)))[None].astype(np.float32)

    def cover(window: Window) -> np.ndarray:
        def to_mask(pixels: np.ndarray) -> np.ndarray:
            pixels = pixels + window_origin(window)
            if layer.aligned:
                return pixels
            return raster.georeference.to_pixels(image.to_ground(pixels, image.crs), image.crs)

        out = np.empty(window_shape(window), bool)
        for part, values in Warp(to_mask, window_shape(window), raster.shape, "nearest").tiles(marked):
            out[part] = values[0] > 0
        return out

    return cover
