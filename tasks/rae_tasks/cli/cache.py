"""`rae cache`."""

import argparse
import time
from pathlib import Path

from rae_core.errors import InputError
from rae_tasks.cli import OK
from rae_tasks.storage.cache import PARTIAL, cache_files


def run(arguments: argparse.Namespace) -> int:
    cache = Path(arguments.folder)
    cache = cache / "stages" if (cache / "stages").is_dir() else cache
    if not cache.is_dir():
        raise InputError(f"{cache}: no such folder. Give a --cache folder, or an --out folder that holds one.")
    if not arguments.older_than >= 0:
        raise InputError(f"--older-than is {arguments.older_than}. Give a number of days from 0.")
    files = cache_files(cache)
    if arguments.prune:
        cutoff = time.time() - arguments.older_than * 86400
        old = [
            path
            for stage, paths in files.items()
            for path in paths
            if stage == PARTIAL or path.stat().st_mtime <= cutoff
        ]
        print(_line("Removed", old))
        for path in old:
            path.unlink(missing_ok=True)
        files = cache_files(cache)
    for stage, paths in files.items():
        if paths:
            print(_line(stage, paths))
    print(_line("Total", [path for paths in files.values() for path in paths]), "in", cache)
    return OK


def _line(name: str, paths: list[Path]) -> str:
    return f"{name:<10}{len(paths):>7} files {sum(path.stat().st_size for path in paths) / 2**20:>10.1f} MiB"
