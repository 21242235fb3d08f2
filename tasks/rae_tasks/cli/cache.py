"""`rae cache`."""

import argparse

from rae_core.errors import InputError
from rae_core.raster.stores.names import location
from rae_tasks.cli import OK
from rae_tasks.storage.cache import Files, cache_files, prune


def run(arguments: argparse.Namespace) -> int:
    cache = location(arguments.folder)
    cache = cache / "stages" if (cache / "stages").is_dir() else cache
    if not cache.is_dir():
        raise InputError(f"{cache}: no such folder. Give a --cache folder, or an --out folder that holds one.")
    if not arguments.older_than >= 0:
        raise InputError(f"--older-than is {arguments.older_than}. Give a number of days from 0.")
    stages = cache_files(cache)
    if arguments.prune:
        old = prune(cache, stages, arguments.older_than)
        print(_line("Removed", old))
        stages = {stage: {path: files[path] for path in files.keys() - old.keys()} for stage, files in stages.items()}
    for stage, files in stages.items():
        if files:
            print(_line(stage, files))
    print(_line("Total", {path: entry for files in stages.values() for path, entry in files.items()}), "in", cache)
    return OK


def _line(name: str, files: Files) -> str:
    return f"{name:<10}{len(files):>7} files {sum(entry.size for entry in files.values()) / 2**20:>10.1f} MiB"
