"""Choosing the raster to open for an input that may be a product, and telling what its bands mean."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace

from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader

from rae_core.errors import InputError
from rae_core.raster.assumptions import Assumption, spans
from rae_core.raster.bands.meanings import Acquisition, Meaning
from rae_core.raster.stores.archives import is_archive
from rae_core.raster.stores.buckets import readable
from rae_core.raster.stores.datasets import open_dataset, opens
from rae_core.raster.stores.names import absolute, unwrapped
from rae_core.raster.stores.subdatasets import choose_subdataset, has_subdataset, subdatasets
from rae_core.raster.vendors.finding import product_around, product_named, rasters_in, scene_behind
from rae_core.raster.vendors.product import Product, ProductImage

_NAMING_TAGS = ("BANDNAME", "POLARIZATION", "POLARIMETRIC_INTERP")  # by which GDAL's drivers say whose a band is


@dataclass(frozen=True)
class Choice:
    """GDAL's `name` for a raster and the `band` in it, with the `product` and the `image` of it that this is.

    It `is_named` if it is a subdataset that was picked from its file.
    """

    name: str
    band: int | None
    product: Product | None = None
    image: ProductImage | None = None
    warnings: tuple[str, ...] = ()
    assumptions: tuple[Assumption, ...] = ()
    is_named: bool = False


def choose(name: str, band: int | None, subdataset: str | None, flag: str | None) -> Choice:
    """`flag` is the option that names a `subdataset`, for messages, where the command has one."""
    product = product_named(name)
    if product and product.joined:
        try:
            return _of_joined(product, band, subdataset, flag)
        except InputError:
            present_images(product)  # GDAL's drivers do not say that files are missing
            raise
    if product:
        return _of_images(product, band, subdataset, flag)
    if is_archive(name) and len(rasters := rasters_in(name)) == 1 and not opens(name):
        name = str(rasters[0])
    choice = _with_subdataset(Choice(name, band), subdataset, flag)
    return _with_product(choice)


def present_images(product: Product) -> list[ProductImage]:
    """Those whose files were all downloaded. Raises `InputError` if there is none."""
    present = [image for image in product.images if all(file.is_file() for file in (image.file, *image.tiles))]
    if not present:
        raise InputError(f"{product.path}: its image files are missing. Copy the whole product.") from None
    return present


def images_behind(dataset: DatasetReader, choice: Choice) -> list[ProductImage | None]:
    """The product's image that each band of a dataset comes from, where that is known."""
    if choice.image or choice.product is None:
        return [choice.image] * dataset.count
    names = [next(filter(None, map(dataset.tags(band).get, _NAMING_TAGS)), "") for band in dataset.indexes]
    if swath := dataset.count and dataset.tags(1).get("SWATH"):  # each of an SLC's has the same polarisations
        names = [f"{swath}_{name}" if choice.product.image_named(f"{swath}_{name}") else name for name in names]
    rendered = ":TCI:" in choice.name  # its bands are named after those that it shows
    return [choice.product.image_named("TCI" if rendered else name) for name in names]


def stated_meanings(dataset: DatasetReader, choice: Choice) -> tuple[Meaning, ...]:
    """One for each band, or none. Metadata scale counts, so a file that was replaced by floats keeps only names."""
    if choice.image:
        meanings = choice.image.bands
        if meanings and dataset.colorinterp[len(meanings) :] == (ColorInterp.alpha,):
            meanings = (*meanings, Meaning("alpha"))
        meanings = meanings if len(meanings) == dataset.count else ()
    else:
        behind = images_behind(dataset, choice)
        meanings = tuple(each.bands[0] if each and each.bands else Meaning() for each in behind) if any(behind) else ()
    return tuple(
        replace(meaning, scale=1.0, offset=0.0, unit=None) if meaning.scaled and "int" not in dtype else meaning
        for meaning, dtype in zip(meanings, dataset.dtypes, strict=False)
    )


def unfit_meanings(dataset: DatasetReader, choice: Choice) -> list[Assumption]:
    """Says so if the product's scales cannot be given to the file's bands."""
    stated = choice.image.bands if choice.image else ()
    if not any(meaning.scaled for meaning in stated) or stated_meanings(dataset, choice):
        return []
    evidence = f"its product describes {len(stated)} bands, and it has {dataset.count}"
    return [Assumption("values", "its values get no scale, offset or unit", evidence, doubtful=True)]


def acquisition_of(product: Product, images: list[ProductImage]) -> Acquisition:
    """With the view of these images, if they have their own."""
    return replace(product.acquisition, view=images[0].view) if images and images[0].view else product.acquisition


def _with_subdataset(choice: Choice, subdataset: str | None, flag: str | None) -> Choice:
    with open_dataset([choice.name]) as container:
        if container.count and not subdataset:
            return choice
        name, band = choose_subdataset(container, subdataset, choice.band, flag)
    return replace(choice, name=absolute(name), band=band, is_named=True)


def _with_product(choice: Choice) -> Choice:
    """An image is usable without its product's metadata, unless that is an MTL, which may be all that places it."""
    before, container, _ = unwrapped(choice.name)
    place = readable(choice.name)
    try:
        if before.startswith("SENTINEL"):
            return replace(choice, product=product_named(container))
        product = product_around(place) if place else None
    except InputError as error:
        return replace(choice, warnings=(f"{choice.name}: its product's metadata is not used. {error}",))
    product = product or (scene_behind(place) if place else None)
    return replace(choice, product=product, image=product.image_in(place) if product and place else None)


def _of_joined(product: Product, band: int | None, subdataset: str | None, flag: str | None) -> Choice:
    """GDAL's own subdatasets come first. A band's name picks its file."""
    with open_dataset([str(product.path)]) as container:
        if subdataset and not has_subdataset(container, subdataset):
            return _of_images(product, band, subdataset, flag, others=subdatasets(container))
    wanted = subdataset or (None if band else product.subdataset)
    assumed = _matched_alone(wanted) if wanted and not subdataset else ()
    return _with_subdataset(Choice(str(product.path), band, product, assumptions=assumed), wanted, flag)


def _matched_alone(key: str) -> tuple[Assumption, ...]:
    taken = f"{key} is matched and exported, without the rest of the product"
    return (Assumption("bands", taken, "it usually matches best", "subdataset"),)


def _of_images(
    product: Product, band: int | None, subdataset: str | None, flag: str | None, others: Iterable[str] = ()
) -> Choice:
    keys = [image.key for image in product.images]
    numbered = {number: image for image in product.images for number in image.numbers}
    if not numbered and len(keys) > 1 and all(len(image.bands) == 1 for image in product.images):
        numbered = dict(enumerate(product.images, 1))
    by_number = band and numbered
    if subdataset:
        by_place = dict(zip(map(str, itertools.count(1)), product.images, strict=False))
        image = product.image_named(subdataset) or (None if others else by_place.get(subdataset))
        if image is None:
            choices = ", ".join([*others, *keys])
            raise InputError(f"{product.path}: it has no subdataset {subdataset}. Choose one of {choices} with {flag}.")
    elif band and numbered:
        if band not in numbered:
            raise InputError(f"{product.path}: this product has no band {band}. Choose one of {spans(numbered)}.")
        image, band = numbered[band], 1
    else:
        image = _usual_image(product, flag)
    for file in (image.file, *image.tiles):
        if not file.is_file():
            raise InputError(
                f"{product.path}: its {image.key} needs {file.name}, which is not beside it. Copy it there, or give "
                "a raster."
            )
    is_usual = not subdataset and not by_number and len(keys) > 1
    return Choice(str(image.file), band, product, image, assumptions=_matched_alone(image.key) if is_usual else ())


def _usual_image(product: Product, flag: str | None) -> ProductImage:
    """The best one whose file is at hand."""
    worth_matching = list(filter(None, map(product.image_named, product.matched)))
    if worth_matching:
        return next((image for image in worth_matching if image.file.is_file()), worth_matching[0])
    if not product.images:
        raise InputError(f"{product.path}: it lists no image. Give the raster itself.")
    keys = ", ".join(image.key for image in product.images)
    how = f"choose one with {flag}" if flag else "give one's own file"
    add = f"Write its virtual {product.virtual[0]} as a real band" if product.virtual else "Add an intensity band"
    raise InputError(f"{product.path}: none of its bands ({keys}) shows the ground. {add}, or {how}.")
