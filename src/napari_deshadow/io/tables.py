"""Read a CSV file as people, Windows and spreadsheets save it."""

import codecs
import csv
from collections.abc import Callable
from io import StringIO
from pathlib import Path

from ..core.errors import DeshadowError


def _read_text(path: Path) -> str:
    try:
        raw = path.read_bytes()
        if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return raw.decode("utf-16")
        return raw.decode("utf-8-sig").rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise DeshadowError(f"{path}, line {line}: not UTF-8. Save it as CSV UTF-8.") from error
    except OSError as error:
        raise DeshadowError(f"Cannot read {path}: {error.strerror}.") from error


def _has_data(row: list[str]) -> bool:
    """False for an empty row, and for a comment."""
    filled = list(filter(None, row))
    return len(filled) > 1 or bool(filled and not filled[0].startswith("#"))


def read_table(
    path: Path, is_header: Callable[[list[str]], bool], columns: tuple[str, ...]
) -> tuple[list[str], dict[int, list[str]]]:
    """Return a table's header, and the filled rows under it by their line numbers.

    Parameters
    ----------
    path : Path
    is_header : callable
        Tells the header from a row's cells. That also settles the delimiter.
    columns : tuple of str
        The names that the error message asks for if there is no header.
    """
    text = _read_text(path)
    for delimiter in ",;\t|":
        reader = csv.reader(StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
        for header in reader:
            if is_header(header):
                rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
                return header, {line: row for line, row in rows if _has_data(row)}
    raise DeshadowError(f"{path} needs a header row: {','.join(columns)}.")
