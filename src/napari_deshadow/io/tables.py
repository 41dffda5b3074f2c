"""Read a CSV file in any of the encodings and delimiters that spreadsheets save."""

import codecs
import csv
from collections.abc import Callable
from io import StringIO
from pathlib import Path

from ..core.errors import DeshadowError

DELIMITERS = ",;\t|"


def _read_text(path: Path) -> str:
    try:
        raw = path.read_bytes()
        if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return raw.decode("utf-16")
        return raw.decode("utf-8-sig").rstrip("\x1a")  # DOS ends a text file with Ctrl-Z
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise DeshadowError(f"{path}, line {line}: not UTF-8. Save it as CSV UTF-8.") from error
    except OSError as error:
        raise DeshadowError(f"Cannot read {path}: {error.strerror}.") from error


def _has_data(row: list[str]) -> bool:
    """Tell whether a row is neither empty nor a comment, which is one cell that starts with #."""
    filled = [cell for cell in row if cell]
    if len(filled) == 1:
        return not filled[0].startswith("#")
    return bool(filled)


def read_table(
    path: Path, is_header: Callable[[list[str]], bool], columns: tuple[str, ...]
) -> tuple[list[str], dict[int, list[str]]]:
    """Return a table's header, and the filled rows under it by their line numbers.

    Parameters
    ----------
    path : Path
        The file, in UTF-8 or UTF-16.
    is_header : callable
        Tells whether a row's cells are the header. Rows above the header are skipped, and the first
        delimiter that gives a header is used.
    columns : tuple of str
        The names that the error message asks for if there is no header.

    Raises
    ------
    DeshadowError
        If the file cannot be read, or has no header.
    """
    text = _read_text(path)
    for delimiter in DELIMITERS:
        reader = csv.reader(StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
        for header in reader:
            if is_header(header):
                rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
                return header, {line: row for line, row in rows if _has_data(row)}
    raise DeshadowError(f"{path} needs a header row: {','.join(columns)}.")
