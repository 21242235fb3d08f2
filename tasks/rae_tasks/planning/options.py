"""Every option of a registration, once: flags, task parameters, keywords and batch columns come from here."""

import datetime
import difflib
import math
import os
import re
import typing
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from rae_core import settings as method
from rae_core.errors import InputError
from rae_core.raster.stores.names import absolute as absolute
from rae_core.raster.stores.names import location
from rae_core.raster.stores.objects import Location
from rae_core.settings import Modality

ROLES = ("reference", "template")
_MOST_QUOTED = 16  # numbers of a list, in a message
_Positive = Annotated[float, Meta(gt=0, le=1e9)]
_Spread = Annotated[float, Meta(ge=0, le=1e9)]
_Code = Annotated[int, Meta(ge=-(2**31), lt=2**32)]
_Bit = Annotated[int, Meta(ge=0, lt=63)]


def _about(description: str, metavar: str | None = None) -> Meta:
    """A metavar of FILE or DIR marks a path."""
    return Meta(description=description, extra={"metavar": metavar})


class ImageOptions(msgspec.Struct, frozen=True):
    kind: Annotated[Modality | None, _about("what it shows; by default from its metadata, name and pixels")] = None
    band: Annotated[
        Annotated[int, Meta(ge=1)] | None, _about("band to match, from 1; else the best ones are averaged")
    ] = None
    subdataset: Annotated[
        str | None, _about("name or number of a subdataset, or of a product's band or image", "NAME")
    ] = None
    asset: Annotated[str | None, _about("of a STAC Item: an asset's key, or a name such as nir or vh", "NAME")] = None
    mask: Annotated[str | None, _about("ground to leave out: polygons, or a raster's non-zero pixels", "FILE")] = None
    keep: Annotated[str | None, _about("the only ground to match, in the same forms", "FILE")] = None
    quality: Annotated[str | None, _about("raster with a quality band, if it is not the image itself", "FILE")] = None
    quality_band: Annotated[
        str | None,
        _about("that band or asset, such as SCL; none switches off a product's or Item's cloud mask", "NAME"),
    ] = None
    quality_values: Annotated[
        _Code | tuple[_Code, ...] | None, _about("its values to leave out; SCL's are known", "N,...")
    ] = None
    quality_bits: Annotated[
        _Bit | tuple[_Bit, ...] | None, _about("its bits to leave out, from 0; QA_PIXEL's are known", "N,...")
    ] = None
    nodata: Annotated[float | None, _about("a fill value that the file does not tag")] = None
    guess_fill: Annotated[Literal["auto", "off"], _about("take runs of 0 and the like for untagged fill")] = "auto"
    date: Annotated[
        str | None, _about("when it was taken, for velocity; else from its metadata or name", "YYYY-MM-DD")
    ] = None
    sensor: Annotated[str | None, _about("id of a sensor in the catalogue", "ID")] = None
    georeferencing: Annotated[
        Literal["auto", "geotransform", "gcps", "rpc", "geolocation", "none"], _about("which of the file's to use")
    ] = "auto"
    corners: Annotated[
        tuple[float, float, float, float, float, float, float, float] | None,
        _about("outer corners: upper left, upper right, lower right, lower left", "LON,LAT×4"),
    ] = None
    view: Annotated[
        tuple[Annotated[float, Meta(ge=0, lt=89)], float] | None,
        _about("view or incidence angle, and azimuth towards the sensor; needs --dem", "ZENITH,AZIMUTH"),
    ] = None
    sun_azimuth: Annotated[float | None, _about("degrees clockwise from north; else fitted")] = None
    noise: Annotated[
        tuple[_Spread, _Spread, _Spread, Annotated[float, Meta(ge=0, le=10)]] | None,
        _about("σ_a, σ_P, σ_μ and σ_c of the file's pixels; else estimated", "A,P,MU,C"),
    ] = None


class PairOptions(msgspec.Struct, frozen=True):
    preset: Annotated[method.Preset, _about("the default method, or the paper's")] = "default"
    max_shift: Annotated[
        _Positive | Annotated[str, Meta(pattern=r"^(?=.*[1-9])\d{1,9}(\.\d+)? ?m$")] | None,
        _about(
            "largest error, reference pixels or metres; from the sensors, else the search widens from 100", "100|3000m"
        ),
    ] = None
    initial_shift: Annotated[
        tuple[float, float] | None, _about("a known part of the correction, reference pixels", "COL,ROW")
    ] = None
    points: Annotated[
        str | Annotated[tuple[float, ...], Meta(min_length=12)] | None,
        _about("three or more rough pairs tmpl_col,tmpl_row,ref_col,ref_row: numbers, a CSV or QGIS's .points", "FILE"),
    ] = None
    matches: Annotated[
        str | Annotated[tuple[float, ...], Meta(min_length=16)] | None,
        _about("putative matches from any tool, in the same forms; most may be false, and they only propose", "FILE"),
    ] = None
    stable: Annotated[
        str | None, _about("ground that has not moved or changed height, and alone sets the datum", "FILE")
    ] = None
    dem: Annotated[tuple[str, ...] | None, _about("heights for relief; repeat it for tiles", "FILE")] = None
    geoid_offset: Annotated[float, _about("metres to add to the DEM to get the ellipsoidal heights of RPCs")] = 0.0
    resolution: Annotated[
        _Positive | None, _about("working pixel size in metres; else from the coarser image's true one")
    ] = None
    catalog: Annotated[str | None, _about("your own sensors: a TOML file or a folder of them", "FILE")] = None
    settings: Annotated[str | None, _about("TOML file of options; those given directly win", "FILE")] = None
    resampling: Annotated[
        Literal["auto", "nearest", "bilinear", "cubic", "cubic6"],
        _about("of exports; auto is nearest for a band of codes, else cubic"),
    ] = "auto"
    grid: Annotated[
        Literal["reference", "overlap", "template"],
        _about("of the rasters: the reference's, its part under the scene, or registered.tif at its own resolution"),
    ] = "reference"
    vertical: Annotated[
        Literal["off", "offset", "tilt", "surface"],
        _about("for two DEMs: what to remove from the heights; off only reports it"),
    ] = "off"
    axes: Annotated[
        Literal["true", "grid"], _about("of displacement and velocity: east and north, or the reference's x and y")
    ] = "true"
    no_export: Annotated[bool, _about("write only result.json and the stage files")] = False
    cache: Annotated[str | None, _about("stage files; OUT/stages by default, and may be shared", "DIR")] = None
    shards: Annotated[
        Annotated[int, Meta(ge=1, le=256)] | None,
        _about("tasks that share a round; by default from its size"),
    ] = None


class Option(msgspec.Struct, frozen=True):
    name: str
    group: str
    type: Any
    default: Any

    @property
    def meta(self) -> Meta:
        return typing.get_args(self.type)[-1]

    @property
    def metavar(self) -> str | None:
        return (self.meta.extra or {}).get("metavar")

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def choices(self) -> list[str]:
        return _words(self.type)


def _words(annotation: Any) -> list[str]:
    arguments = typing.get_args(annotation)
    if typing.get_origin(annotation) is Literal:
        return list(arguments)
    return [word for argument in arguments for word in _words(argument)]


def _table() -> dict[str, Option]:
    options = [Option(field.name, "pair", field.type, field.default) for field in msgspec.structs.fields(PairOptions)]
    for role in ROLES:
        fields = msgspec.structs.fields(ImageOptions)
        options += [Option(f"{role}_{field.name}", role, field.type, field.default) for field in fields]
    options += [Option(field.name, "method", field.type, field.default) for field in method.FIELDS.values()]
    return {option.name: option for option in options}


OPTIONS = _table()


def canonical(name: str, value: Any, base: Location | None = None) -> Any:
    """An option's value, validated and in one spelling, from Python or from text. None is unset."""
    if name not in OPTIONS:
        close = difflib.get_close_matches(name, OPTIONS, 1)
        hint = f"Did you mean {close[0]}?" if close else "`rae register --help-all` lists them."
        raise InputError(f"There is no option {name}. {hint}")
    if value is None or (isinstance(value, str) and not value.strip()):
        return None
    option, problem = OPTIONS[name], None
    for reading in _readings(option, _plain(value)):
        try:
            result = msgspec.convert(reading, option.type)
        except msgspec.ValidationError as error:
            problem = problem or error
            continue
        parts = result if isinstance(result, tuple) else (result,)
        if any(isinstance(part, float) and not math.isfinite(part) for part in parts):
            if name.endswith("nodata"):
                return None  # NaN and infinity are never data
            break
        if option.metavar in ("FILE", "DIR") and isinstance(parts[0], str):
            return (
                tuple(absolute(part, base) for part in parts) if isinstance(result, tuple) else absolute(result, base)
            )
        return result
    words = f" Words that it takes: {', '.join(option.choices)}." if option.choices else ""
    cause = str(problem or "it is not finite").replace("`", "")
    if "regex" in cause:  # only a length has a pattern
        cause = "give a positive number, or metres as in 3000m"
    raise InputError(f"{option.flag} cannot be {shown(value)}: {cause}. It is: {option.meta.description}.{words}")


def shown(value: Any) -> str:
    """A value for a message. Only text and a few numbers are quoted: anything else is named by its type."""
    parts = value if isinstance(value, list | tuple) and len(value) <= _MOST_QUOTED else [value]
    if all(isinstance(part, str | int | float | os.PathLike | None) for part in parts):
        return repr(value)
    kind = type(value)
    library = kind.__module__.partition(".")[0]
    return f"a value of type {kind.__name__}" if library == "builtins" else f"a value of type {library}.{kind.__name__}"


def _plain(value: Any) -> Any:
    """NumPy's values as Python's, and dates as ISO 8601."""
    if type(value).__name__ == "datetime64":
        return str(value.astype("datetime64[s]"))
    if isinstance(value, datetime.date):
        return value.isoformat()
    return value.tolist() if hasattr(value, "tolist") else value


def _readings(option: Option, value: Any) -> list[Any]:
    """What a value may mean, likeliest first."""
    if isinstance(value, list | tuple):
        nested = all(isinstance(part, list | tuple) for part in value)
        if nested and option.name in ("points", "matches") and any(len(part) != 4 for part in value):
            raise InputError(f"{option.flag} takes rows of four numbers: tmpl_col, tmpl_row, ref_col, ref_row.")
        parts = [leaf for part in value for leaf in part] if nested else value
        return [[os.fspath(part) if isinstance(part, os.PathLike) else part for part in parts]] if parts else [None]
    if option.metavar == "YYYY-MM-DD" and isinstance(value, str | int):
        return [str(value).strip()]
    if not isinstance(value, str | os.PathLike):
        whole = [int(value)] if isinstance(value, float) and value.is_integer() else []
        return [value, *whole, *([str(value)] if option.metavar == "NAME" else [])]
    text = os.fspath(value).strip()
    if option.name == "dem":
        return [text.split("\n")]
    readings: list[Any] = []
    try:
        numbers = [float(part) for part in re.split(r"[,;\s]+", text)]
        numbers = [int(number) if number.is_integer() else number for number in numbers]
        readings.append(numbers[0] if len(numbers) == 1 else numbers)
    except ValueError:
        pass
    truth = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
    if option.default is False and text.lower() in truth:
        return [truth[text.lower()]]
    return [*readings, text.lower() if option.choices else text]


def as_text(value: Any) -> str:
    """The inverse of `canonical`."""
    if isinstance(value, tuple):
        return ("\n" if isinstance(value[0], str) else ",").join(map(str, value))
    return "" if value is None else str(value)


class Options(msgspec.Struct, frozen=True):
    """The options of one registration, with its settings file and the defaults filled in.

    `given` names those that the user set.
    """

    pair: PairOptions
    reference: ImageOptions
    template: ImageOptions
    method: method.Settings
    given: frozenset[str] = frozenset()


def resolve(given: Mapping[str, Any]) -> Options:
    """From canonical values."""
    values = {name: value for name, value in given.items() if value is not None and value is not False}
    if "settings" in values:
        values = read_settings(location(values["settings"])) | values
    groups: dict[str, dict[str, Any]] = {group: {} for group in ("pair", *ROLES, "method")}
    for name, value in values.items():
        group = OPTIONS[name].group
        groups[group][name.removeprefix(f"{group}_")] = value
    pair = PairOptions(**groups["pair"])
    settings = method.make_settings(pair.preset, groups["method"])
    if isinstance(order := settings.em.order, str) and settings.em.estimator == "paper":
        raise InputError(f"--order {order} needs the calibrated estimator. Give a number with --preset paper.")
    if pair.matches and not settings.can_rectify:
        raise InputError("--matches propose a homography, which --preset paper and --order 0 cannot take. Drop one.")
    if settings.search.max_candidates > 1 and settings.em.estimator == "calibrated":
        raise InputError("The calibrated estimator takes one candidate a fragment. Set --max-candidates 1.")
    if settings.coarse.strategy == "paper" and settings.coarse.fit_relief == "auto" and "fit_relief" in values:
        raise InputError("The paper's strategy fits no relief. Drop --fit-relief auto, or add --strategy gradient.")
    if settings.accuracy.model == "field" and settings.coarse.strategy == "paper":
        raise InputError("--model field needs gradient features. Drop --preset paper, or add --strategy gradient.")
    if settings.acceptance.min_verified and (
        settings.coarse.strategy == "paper" or settings.accuracy.misfit == "ignore"
    ):
        raise InputError("--min-verified needs the check that --preset paper and --misfit ignore leave out. Drop one.")
    return Options(
        pair, ImageOptions(**groups["reference"]), ImageOptions(**groups["template"]), settings, frozenset(values)
    )


def read_settings(path: Location) -> dict[str, Any]:
    """Options from TOML. Its paths are relative to the file."""
    from rae_core.raster.stores.text import read_toml

    document = read_toml(path)
    try:
        if document.pop("format_version", 1) != 1:
            raise InputError("this release reads format_version 1. Upgrade luigi-rae.")
        values = {key.replace("-", "_"): value for key, value in document.items()}
        checked = {name: canonical(name, value, path.parent) for name, value in values.items()}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return {name: value for name, value in checked.items() if value is not None}
