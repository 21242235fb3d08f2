"""The arguments of every subcommand."""

import argparse
import glob
import re
import sys
from collections.abc import Collection
from typing import Any, NoReturn

from rae_core.redaction import redacted
from rae_core.settings import PAPER
from rae_core.util.objects import object_named
from rae_tasks.planning.options import OPTIONS, Option, canonical

_TITLES = {
    "pair": "the pair",
    "reference": "the reference",
    "template": "the template",
    "method": "the method",
}
_EXIT = "Exit status: 0 registered, 2 bad input or usage, 3 refused, 1 anything else."


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that "-113.9,36.7" is a value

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

    def command(name: str, purpose: str, usage: str, runs_tasks: bool = False) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, usage=f"rae {name} {usage}", epilog=_EXIT)
        sub.add_argument("--verbose", action="store_true", help="show Luigi's log and tracebacks")
        if runs_tasks:
            sub.add_argument("--workers", type=_count, metavar="N", help="tasks at a time (for many pairs, up to 4)")
            sub.add_argument("--threads", type=_count, metavar="N", help="threads in each task (the cores, up to 8)")
            sub.add_argument("--scheduler-url", metavar="URL", help="a luigid; by default Luigi's local scheduler")
        return sub

    demo = command("demo", "Register simulated scenes, and check the answer.", "[NAME] [--out DIR]", True)
    demo.add_argument(
        "name",
        nargs="?",
        default="radar",
        choices=["radar", "scan", "glacier", "dems", "series"],
        help="radar to optical (the default), a scanned print, a dense field, heights, or a stack",
    )
    demo.add_argument("--scenes-only", action="store_true", help="write the scenes, and do not register them")
    demo.add_argument("--out", default="rae-demo", metavar="DIR", help="(rae-demo)")
    _add_options(demo, ["preset", "seed", "order"])

    register = command(
        "register", "Register a template to a reference.", "REFERENCE TEMPLATE --out DIR [options]", True
    )
    register.add_argument("reference", help="raster, URL, MTL file, STAC Item, or a quoted pattern of tiles")
    register.add_argument("template", help="the same, for the image to correct")
    register.add_argument("--out", required=True, metavar="DIR")
    _add_options(register, OPTIONS)

    transform = command("transform", 'Read lines "col row" of the template; print "x y sigma".', "DIR < POINTS")
    transform.add_argument("result", metavar="DIR", help="the --out of a registration")

    apply = command(
        "apply",
        "Correct other bands of the template, each at its own resolution.",
        "DIR RASTER... --out DIR2",
    )
    apply.add_argument("result", metavar="DIR", help="the --out of a registration")
    apply.add_argument("rasters", nargs="+", metavar="RASTER")
    apply.add_argument("--out", required=True, metavar="DIR2")
    _add_options(apply, ["resampling"])
    apply.add_argument("--subdataset", metavar="NAME", help=help_of(OPTIONS["template_subdataset"]))
    apply.add_argument(
        "--asset", action="append", metavar="NAME", help="of a STAC Item, repeatable; by default its images"
    )
    apply.add_argument("--nodata", type=float, metavar="N", help=help_of(OPTIONS["template_nodata"]))
    apply.add_argument("--guess-fill", choices=["auto", "off"], help=help_of(OPTIONS["template_guess_fill"]))
    apply.add_argument(
        "--heights",
        choices=["auto", "yes", "no"],
        default="auto",
        help="whether the rasters are DEMs, from which --vertical's correction is removed (auto)",
    )

    usage = "(PAIRS.csv | --reference REFERENCE TEMPLATE...) --out DIR [options]"
    batch = command("batch", "Register many pairs; one that fails does not stop the others.", usage, True)
    batch.add_argument(
        "inputs",
        nargs="+",
        metavar="FILE",
        help="a CSV with reference, template and option columns; or templates, or STAC collections",
    )
    batch.add_argument("--reference", metavar="RASTER", help="for every template, or for rows without one")
    batch.add_argument("--out", required=True, metavar="DIR")
    _add_options(batch, OPTIONS)

    usage = "(IMAGE... | SCENES.csv | CUBE) --out DIR [--reference RASTER] [options]"
    stack = command("stack", "Adjust many scenes together, over a sparse graph of pairs.", usage, True)
    stack.add_argument("images", nargs="+", metavar="IMAGE", help="rasters, a CSV, STAC, or NetCDF or Zarr cubes")
    stack.add_argument("--reference", metavar="RASTER", help="to align to, or a scene's name; else the mean of all")
    stack.add_argument("--out", required=True, metavar="DIR")
    stack.add_argument("--keep-fixed", action="store_true", help="keep the correction of every scene already in DIR")
    _add_options(stack, OPTIONS, {"pair": "the pairs", "template": "every scene"})

    cases = command(
        "cases", "Show the paper's cases and your own, and which files are present.", "[CASE...] [--data DIR]"
    )
    usage = "[CASE...] --out DIR (--data DIR | --simulated) [--compare]"
    reproduce = command("reproduce", "Run the cases at both orders and presets; write tables and figures.", usage, True)
    reproduce.add_argument("--out", required=True, metavar="DIR")
    pixels = reproduce.add_mutually_exclusive_group(required=True)
    pixels.add_argument("--simulated", action="store_true", help="simulate a stand-in for each case")
    for sub, group in ((cases, cases), (reproduce, pixels)):
        sub.add_argument("cases", nargs="*", metavar="CASE", help="by default all")
        sub.add_argument("--catalog", metavar="FILE", help="your own cases: a TOML file or a folder of them")
        group.add_argument("--data", metavar="DIR", help="folder that holds the scenes, at any depth")
    reproduce.add_argument("--compare", action="store_true", help="also run the rivals; needs the `compare` extra")
    _add_options(reproduce, ["seed", "cache"])

    cache = command("cache", "Show the size of a stage cache, or prune it.", "DIR [--prune] [--older-than DAYS]")
    cache.add_argument("folder", metavar="DIR", help="a --cache, or an --out that holds one")
    cache.add_argument("--prune", action="store_true", help="remove stage files; nothing else is touched")
    cache.add_argument("--older-than", type=float, default=0.0, metavar="DAYS", help="prune only files this old")
    return parser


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


def _add_options(parser: argparse.ArgumentParser, names: Collection[str], titles: dict[str, str] | None = None) -> None:
    groups: dict[str, Any] = {}
    titles = _TITLES | (titles or {})
    for option in (OPTIONS[name] for name in names):
        if option.group not in groups:
            groups[option.group] = parser.add_argument_group(titles[option.group]) if len(names) > 5 else parser
        how: dict[str, Any] = {
            "metavar": metavar_of(option),
            "action": "append" if option.name == "dem" else "store",
        }
        how = {"action": "store_true"} if option.default is False else how
        groups[option.group].add_argument(option.flag, help=help_of(option), **how)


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
