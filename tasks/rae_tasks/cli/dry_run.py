"""Printing what `--dry-run` has found."""

import json
from collections import Counter

from rae_tasks.cli import BAD_INPUT, FAILED, OK
from rae_tasks.storage.serialization import to_json
from rae_tasks.workflows.preview import ItemPreview, Preview


def print_json(text: str) -> None:
    """In ASCII, which every locale can print and every parser reads."""
    print(json.dumps(json.loads(text), indent=1))


def print_preview(preview: Preview, as_json: bool) -> int:
    """The exit status is that which the headers alone would give the run."""
    counts = Counter(item.status for item in preview.items)
    if as_json:
        print_json(to_json(preview))
    else:
        for item in preview.items:
            print("\n".join(_lines(item)))
        print(", ".join(f"{count} {status}" for status, count in counts.most_common()) + ". Nothing was written.")
        cache, results = _size(preview.disk.cache), _size(preview.disk.results)
        print(f"Disk: up to about {cache} of stage files and {results} of results.")
    return FAILED if counts["failed"] else BAD_INPUT if counts["bad input"] else OK


def _lines(item: ItemPreview) -> list[str]:
    lines = [f"{item.name}: {item.status}, in {item.out}"]
    for image in item.images:
        sizes = "{1:,} x {0:,} px".format(*image.shape), "{1:,} x {0:,}".format(*image.working_shape)
        lines.append(f"  {image.path}: {image.kind or 'kind from its pixels'}, {sizes[0]}, working image {sizes[1]}")
    if item.max_shift is not None:
        pixel = f" of {item.resolution:.3g} m" if item.resolution else ""
        lines.append(f"  The search may go as far as {item.max_shift:,.0f} working pixels{pixel}.")
    return lines + [f"  {text}" for text in (item.reason, *item.warnings) if text]


def _size(count: int) -> str:
    if count >= 2**30:
        return f"{count / 2**30:,.1f} GiB"
    return f"{count / 2**20:.0f} MiB" if count >= 2**20 else f"{count / 2**10:.0f} KiB"
