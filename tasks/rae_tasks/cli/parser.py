"""The arguments of every subcommand."""

import argparse
import glob
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

from rae_core.raster.stores.objects import object_named
from rae_core.redaction import redacted
from rae_core.settings import PAPER
from rae_tasks.planning.options import OPTIONS, Option, canonical

_TITLES = {
    "pair": "the pair",
    "reference": "the reference",
    "template": "the template",
    "method": "the method",
}
_COMMON = (
    "model", "order", "max_shift", "max_sigma", "max_ce90", "points", "matches", "dem", "stable",
    "vertical", "reference_mask", "template_mask", "template_kind", "no_export",
)  # fmt: skip
_EXIT = "Exit status: 0 registered, 2 bad input or usage, 3 refused, 1 anything else."


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that "-113.9,36.7" is a value
        self._rare: dict[argparse.Action, str | None] = {}

    def keep_for_help_all(self, actions: Iterable[argparse.Action]) -> None:
        """Leave these options out of --help."""
        self.add_argument("--help-all", action=_HelpAll, nargs=0, help="show every option")
        for action in actions:
            self._rare[action], action.help = action.help, argparse.SUPPRESS

    def print_all_help(self) -> None:
        for action, text in self._rare.items():
            action.help = text
        self.print_help()

    def error(self, message: str) -> NoReturn:
        super().error(redacted(message))


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="rae",
        description="Register optical, radar and elevation rasters, with an accuracy map.",
        epilog=_EXIT,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    of_results = _transform, _check, _calibrate, _change, _apply
    for add in (_demo, _register, *of_results, _batch, _stack, _cases, _reproduce, _cache):
        add(commands)
    return parser


def _command(commands: Any, name: str, purpose: str, usage: str, epilog: str = _EXIT) -> _Parser:
    command: _Parser = commands.add_parser(
        name, help=purpose, description=purpose, usage=f"rae {name} {usage}", epilog=epilog
    )
    command.add_argument("--verbose", action="store_true", help="show Luigi's log and tracebacks")
    return command


def _demo(commands: Any) -> None:
    command = _command(commands, "demo", "Register simulated scenes, and check the answer.", "[NAME] [--out DIR]")
    command.add_argument(
        "name",
        nargs="?",
        default="radar",
        choices=["radar", "scan", "drone", "landsat", "glacier", "dems", "series"],
        help="radar to optical (the default), a print, a frame, a vendor's archive, a field, heights, or a stack",
    )
    command.add_argument("--scenes-only", action="store_true", help="write the scenes, and do not register them")
    command.add_argument("--out", default="rae-demo", metavar="DIR", help="(rae-demo)")
    for name in ("preset", "seed", "order"):
        _add_option(command, OPTIONS[name])
    _add_scheduling(command)


def _register(commands: Any) -> None:
    usage = "REFERENCE TEMPLATE --out DIR [options]"
    command = _command(commands, "register", "Register a template to a reference.", usage)
    command.add_argument(
        "reference",
        help="raster, URL, vendor's product (folder, archive or metadata file), STAC Item, or quoted pattern of tiles; "
        "for a DEM, also points with heights",
    )
    command.add_argument("template", help="the same, for the image to correct")
    _add_registration(command)


def _transform(commands: Any) -> None:
    purpose = 'Read lines "col row" of the template; print "x y sigma".'
    command = _command(commands, "transform", purpose, "DIR [--inverse] < POINTS")
    _add_result(command)
    command.add_argument("--inverse", action="store_true", help='read "x y" of the reference; print "col row sigma"')


def _check(commands: Any) -> None:
    purpose = "Hold a result against your own check points."
    epilog = "Exit status: 0 checked, however large the errors; 2 bad input or usage; 3 the result is a refusal."
    command = _command(commands, "check", purpose, "DIR POINTS.csv [options]", epilog)
    _add_result(command)
    command.add_argument(
        "table",
        metavar="POINTS.csv",
        help="columns tmpl_col, tmpl_row, and ref_col, ref_row or ref_x, ref_y, and any name; or QGIS's .points",
    )
    command.add_argument(
        "--points-sigma", type=float, default=0.0, metavar="N", help="the points' own error per axis, reference pixels"
    )
    command.add_argument("--json", action="store_true", help="print the figures and every point as JSON")


def _calibrate(commands: Any) -> None:
    purpose = "Fit sigma to your own check points, and write a catalogue file for later runs."
    epilog = "Exit status: 0 written; 2 bad input or usage, or too few points or results; 3 a result is a refusal."
    command = _command(commands, "calibrate", purpose, "DIR POINTS.csv DIR POINTS.csv ... --out FILE", epilog)
    command.add_argument(
        "pairs", nargs="+", metavar="DIR POINTS.csv", help="each result, with a table as for `rae check`"
    )
    command.add_argument("--out", required=True, metavar="FILE", help="the TOML file to write")
    command.add_argument(
        "--points-sigma", type=float, default=0.0, metavar="N", help="the points' own error per axis, reference pixels"
    )
    command.add_argument("--catalog", metavar="FILE", help="the calibration that the results were made with, if any")


def _change(commands: Any) -> None:
    purpose = "Print the change of height and the volume in each polygon, with their sigmas, as CSV."
    epilog = "Exit status: 0 done; 2 bad input or usage; 3 the result is a refusal."
    command = _command(commands, "change", purpose, "DIR POLYGONS [--name COLUMN]", epilog)
    _add_result(command)
    command.add_argument("polygons", metavar="POLYGONS", help="any file of polygons that GDAL reads")
    command.add_argument("--name", metavar="COLUMN", help="that names each polygon; by default name, RGIId or id")


def _apply(commands: Any) -> None:
    purpose = "Correct other bands of the template, each at its own resolution, or vectors drawn on it."
    command = _command(commands, "apply", purpose, "DIR RASTER... --out DIR2")
    _add_result(command)
    command.add_argument("rasters", nargs="+", metavar="RASTER", help="or a product, for all of its bands; or vectors")
    command.add_argument("--out", required=True, metavar="DIR2")
    _add_option(command, OPTIONS["resampling"])
    command.add_argument("--subdataset", metavar="NAME", help=help_of(OPTIONS["template_subdataset"]))
    command.add_argument(
        "--asset", action="append", metavar="NAME", help="of a STAC Item, repeatable; by default its images"
    )
    command.add_argument("--nodata", type=float, metavar="N", help=help_of(OPTIONS["template_nodata"]))
    command.add_argument("--guess-fill", choices=["auto", "off"], help=help_of(OPTIONS["template_guess_fill"]))
    command.add_argument(
        "--heights",
        choices=["auto", "yes", "no"],
        default="auto",
        help="whether the rasters are DEMs, from which --vertical's correction is removed (auto)",
    )


def _batch(commands: Any) -> None:
    usage = "(PAIRS.csv | --reference REFERENCE TEMPLATE...) --out DIR [options]"
    command = _command(commands, "batch", "Register many pairs; one that fails does not stop the others.", usage)
    command.add_argument(
        "inputs",
        nargs="+",
        metavar="FILE",
        help="a CSV with reference, template and option columns; or templates, or STAC collections",
    )
    command.add_argument("--reference", metavar="RASTER", help="for every template, or for rows without one")
    _add_registration(command)


def _stack(commands: Any) -> None:
    usage = "(IMAGE... | SCENES.csv | CUBE) --out DIR [--reference RASTER] [options]"
    command = _command(commands, "stack", "Adjust many scenes together, over a sparse graph of pairs.", usage)
    command.add_argument("images", nargs="+", metavar="IMAGE", help="rasters, a CSV, STAC, or NetCDF or Zarr cubes")
    command.add_argument("--reference", metavar="RASTER", help="to align to, or a scene's name; else the mean of all")
    command.add_argument(
        "--keep-fixed", action="store_true", help="add these scenes to the stack in --out, and move no earlier one"
    )
    command.add_argument(
        "--bands", action="store_true", help="the bands of one file are the scenes; writes aligned.tif"
    )
    command.add_argument("--mosaic", action="store_true", help="also blend the scenes into mosaic.tif")
    for_one_pair = ("points", "matches", "dem")
    common = [name for name in _COMMON if name not in for_one_pair]
    _add_registration(command, common, _TITLES | {"pair": "the pairs", "template": "every scene"})


def _cases(commands: Any) -> None:
    purpose = "Show the paper's cases and your own, and which files are present."
    command = _command(commands, "cases", purpose, "[CASE...] [--data DIR]")
    _add_cases(command, command)


def _reproduce(commands: Any) -> None:
    purpose = "Run the cases at both orders and presets; write tables and figures."
    command = _command(commands, "reproduce", purpose, "[CASE...] --out DIR (--data DIR | --simulated) [--compare]")
    command.add_argument("--out", required=True, metavar="DIR")
    pixels = command.add_mutually_exclusive_group(required=True)
    pixels.add_argument("--simulated", action="store_true", help="simulate a stand-in for each case")
    _add_cases(command, pixels)
    command.add_argument("--compare", action="store_true", help="also run the rivals; needs the `compare` extra")
    for name in ("seed", "cache"):
        _add_option(command, OPTIONS[name])
    _add_scheduling(command)


def _cache(commands: Any) -> None:
    usage = "DIR [--prune] [--older-than DAYS]"
    command = _command(commands, "cache", "Show the size of a stage cache, or prune it.", usage)
    command.add_argument("folder", metavar="DIR", help="a --cache, or an --out that holds one")
    command.add_argument("--prune", action="store_true", help="remove stage files; nothing else is touched")
    command.add_argument(
        "--older-than", type=float, default=0.0, metavar="DAYS", help="prune only files that were last used so long ago"
    )


def _add_result(command: _Parser) -> None:
    command.add_argument("result", metavar="DIR", help="the --out of a registration")


def _add_cases(command: _Parser, data_group: Any) -> None:
    command.add_argument("cases", nargs="*", metavar="CASE", help="by default all")
    command.add_argument("--catalog", metavar="FILE", help="your own cases: a TOML file or a folder of them")
    data_group.add_argument("--data", metavar="DIR", help="folder that holds the scenes, at any depth")


def _add_scheduling(group: Any) -> list[argparse.Action]:
    return [
        group.add_argument("--workers", type=_count, metavar="N", help="tasks at a time (for many pairs, up to 4)"),
        group.add_argument("--threads", type=_count, metavar="N", help="threads in each task (the cores, up to 8)"),
        group.add_argument("--scheduler-url", metavar="URL", help="a luigid; by default Luigi's local scheduler"),
    ]


def _add_registration(command: _Parser, common: Sequence[str] = _COMMON, titles: dict[str, str] = _TITLES) -> None:
    """All that a command which registers takes. Its --help shows the `common` options."""
    command.add_argument("--out", required=True, metavar="DIR", help="folder for the outputs")
    command.add_argument("--json", action="store_true", help="print the result as JSON, and nothing else")
    command.add_argument("--dry-run", action="store_true", help="print the plan and the disk it needs; write nothing")
    group = command.add_argument_group("common options")
    for name in common:
        _add_option(group, OPTIONS[name])
    rare = _add_scheduling(command.add_argument_group("running"))
    groups = {name: command.add_argument_group(title) for name, title in titles.items()}
    rare += [_add_option(groups[option.group], option) for name, option in OPTIONS.items() if name not in common]
    command.keep_for_help_all(rare)


def _add_option(group: Any, option: Option) -> argparse.Action:
    if option.default is False:
        return group.add_argument(option.flag, action="store_true", help=help_of(option))
    action = "append" if option.name == "dem" else "store"
    return group.add_argument(option.flag, action=action, metavar=metavar_of(option), help=help_of(option))


def given_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The registration options on a command line, validated."""
    return {name: canonical(name, value) for name, value in vars(arguments).items() if name in OPTIONS and value}


def as_a_shell_expands(names: list[str]) -> list[str]:
    """No shell expands wildcards in a bucket, or on Windows. We would take `*.tif` for the tiles of one image."""

    def matches(name: str) -> list[str]:
        if pattern := object_named(name):
            return list(map(str, pattern.matches()))
        return sorted(glob.glob(name)) if sys.platform == "win32" else []  # noqa: PTH207 - any pattern

    return [each for name in names for each in matches(name) or [name]]


def metavar_of(option: Option) -> str:
    numeric = isinstance(option.default, int | float) or option.name == "fragment_size" or not option.choices
    return option.metavar or "|".join(["N"] * numeric + option.choices)


def help_of(option: Option) -> str:
    defaults = [str(option.default)] * (option.default is not None and option.default is not False)
    defaults += [f"paper: {PAPER[option.name]}"] if option.name in PAPER else []
    return f"{option.meta.description}" + (f" ({'; '.join(defaults)})" if defaults else "")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1")
    return int(text)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"luigi-rae {version('luigi-rae')}")
        parser.exit()


class _HelpAll(argparse.Action):
    def __call__(self, parser: Any, *_: Any, **__: Any) -> None:
        parser.print_all_help()
        parser.exit()
