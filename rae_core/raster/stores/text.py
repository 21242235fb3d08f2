"""Text files as editors and spreadsheets really save them."""

import codecs
import csv
import io
import json
import logging
import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from rae_core.errors import InputError
from rae_core.raster.stores.archives import ArchiveMember, Place
from rae_core.raster.stores.names import MAX_NESTING
from rae_core.raster.stores.objects import Location

MAX_ROWS = 1_000_000
MAX_TEXT_BYTES = 256 * 2**20  # a table, or a STAC document
MAX_XML_BYTES = 32 * 2**20
MAX_XML_PARTS = 1_000_000  # tags and attributes
MAX_NOTES_BYTES = 4 * 2**20  # a file of keys and values: a vendor's, or TOML
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: Place, limit: int | None = None) -> bytes:
    """Raises `InputError` for a file of more than `limit` bytes, without reading it whole."""
    try:
        if limit is None:
            return path.read_bytes()
        check_size(path, size_of(path), limit)
        if not isinstance(path, Path):
            return path.read_bytes()
        with path.open("rb") as file:
            return read_stream(file, path, limit)  # a pipe or a device has no size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None


def read_stream(stream: IO[bytes] | io.BufferedIOBase, name: object, limit: int) -> bytes:
    """All that is left of it. Raises `InputError` once that is more than `limit` bytes."""
    data = bytearray()
    while block := stream.read(2**20):
        data += block
        check_size(name, len(data), limit)
    return bytes(data)


def size_of(path: Place) -> int:
    """In bytes, once it is unpacked; 0 if there is no such file."""
    if isinstance(path, ArchiveMember):
        return path.size
    if isinstance(path, Path):
        return path.stat().st_size if path.is_file() else 0
    entry = path.head()
    return entry.size if entry else 0


def check_size(name: object, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{name}: it is past the limit of {limit >> 20} MiB for such a file. Check that it is the right one, or "
            "download it again."
        )


def read_xml_bytes(path: Place) -> bytes:
    """Within the limits that keep the parsing of XML to seconds."""
    data = read_bytes(path, MAX_XML_BYTES)
    plain = data.replace(b"\0", b"")  # UTF-16 too
    if plain.count(b"<") - plain.count(b"</") + plain.count(b"=") > MAX_XML_PARTS:
        raise InputError(f"{path}: it is past the limit of {MAX_XML_PARTS:,} tags and attributes. Download it again.")
    if b"<!ENTITY" in plain:
        raise InputError(f"{path}: it defines XML entities, which may expand past any limit. Download it again.")
    return data


def read_text(path: Location, limit: int = MAX_TEXT_BYTES) -> str:
    """UTF-8, or what a byte-order mark says; else Windows-1252, in which Excel saves a plain CSV."""
    data = read_bytes(path, limit)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
        logging.getLogger("rae").warning("%s is not UTF-8, and is read as Windows-1252.", path)
    if "\0" in text.rstrip("\0") or data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path}: it is not a text file. Save it as UTF-8 text; a spreadsheet as CSV.")
    return re.sub(r"\r\r\n|\r\n?", "\n", text).rstrip("\0\x1a")


def read_toml(path: Location) -> dict[str, Any]:
    problem = "it is not valid TOML: {}. Correct that line."
    document: dict[str, Any] = _parsed(tomllib.loads, read_text(path, MAX_NOTES_BYTES), path, problem)
    return document


def parse_json(text: str | bytes, name: object) -> Any:
    """`name` is the file or the URL that it came from, for messages."""
    return _parsed(json.loads, text, name, "it is not valid JSON ({}). Correct it, or download it again.")


def _parsed(parse: Callable[[Any], Any], text: str | bytes, name: object, problem: str) -> Any:
    """Within the limit on nesting. `problem` has a place for the parser's own error."""
    try:
        document = parse(text)
    except RecursionError:
        raise _too_deep(name) from None
    except ValueError as error:
        raise InputError(f"{name}: {problem.format(error)}") from None
    _check_depth(document, name)
    return document


def _check_depth(document: object, name: object) -> None:
    """Whatever walks a deeper document would exhaust Python's stack."""
    level = [document]
    for _ in range(MAX_NESTING + 1):
        containers = [each for each in level if isinstance(each, dict | list)]
        if not containers:
            return
        level = [child for each in containers for child in (each.values() if isinstance(each, dict) else each)]
    raise _too_deep(name)


def _too_deep(name: object) -> InputError:
    return InputError(f"{name}: it is nested deeper than the limit of {MAX_NESTING} levels. Check what wrote it.")


@dataclass(frozen=True)
class Row:
    """The non-empty `cells` of a line by column name. `decimal_comma`: 1,5 is a number here.

    A row `overflows` if it has cells past the header's last, as after an unquoted delimiter.
    """

    line: int
    cells: dict[str, str]
    decimal_comma: bool
    overflows: bool = False

    def numeric(self, cell: str) -> str:
        """The cell with a decimal point and a plain minus sign, if it is one number."""
        cell = cell.replace("\N{MINUS SIGN}", "-")
        return cell.replace(",", ".") if self.decimal_comma and re.fullmatch(r"[-+]?\d*,\d+\s*m?", cell) else cell


def read_table(path: Location, required: set[str]) -> list[Row]:
    """The rows below the first line that names the `required` columns, with any common delimiter.

    Column names come out in lower case with underscores. Unnamed columns are left out.
    """
    text = read_text(path)
    if (count := text.count("\n")) > MAX_ROWS + 1:
        raise InputError(f"{path}: its {count:,} lines are past the limit of {MAX_ROWS:,} rows. Give a part of them.")
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            lines = [(reader.line_num, [cell.strip(" \t\n\u00a0\u200b\ufeff") for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path}: line {reader.line_num}: {error}. Check its quotes.") from None
        for index, (_, cells) in enumerate(lines):
            header = [re.sub(r"[\s_-]+", "_", cell.lower()).strip("_") for cell in cells]
            if required <= set(header):
                return _rows(path, header, cells, lines[index + 1 :], delimiter != ",")
    raise InputError(f"{path}: no line names the columns {', '.join(sorted(required))}. Add that header.")


def _rows(
    path: Location,
    header: list[str],
    spelling: list[str],
    lines: list[tuple[int, list[str]]],
    decimal_comma: bool,
) -> list[Row]:
    for name in header:
        if name and header.count(name) > 1:
            raise InputError(f"{path}: there are two columns named {name}. Remove one.")
    rows = []
    for line, cells in lines:
        if any(cells) and cells != spelling and not (cells[0].startswith("#") and not any(cells[1:])):
            named = {name: cell for name, cell in zip(header, cells, strict=False) if name and cell}
            rows.append(Row(line, named, decimal_comma, any(cells[len(header) :])))
    return rows
