"""Read ``attributes.csv``, also as a spreadsheet saves it."""

import codecs
import csv
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from io import StringIO
from pathlib import Path
from statistics import mean

from ..core.errors import DeshadowError
from .metadata import PHOTO_SUFFIXES

ATTRIBUTES = ("texture", "softness", "brokenness", "colourfulness")
DEGREES = {"weak": 1, "medium": 2, "strong": 3}
SYNONYMS = {
    "name": "case", "image": "case", "file": "case", "soft": "softness", "broken": "brokenness",
    "colorfulness": "colourfulness", "colour": "colourfulness", "color": "colourfulness",
}  # fmt: skip


def case_key(name: str) -> str:
    """A case's name in the form in which two spellings of it compare equal."""
    key = unicodedata.normalize("NFC", name).strip().casefold()
    while key.endswith(PHOTO_SUFFIXES):
        key = key.rpartition(".")[0]
    return key


def _text(path: Path) -> str:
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


def _rows(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """The filled rows under the header, with their line numbers."""
    text = _text(path)
    for delimiter in ",;\t|":
        reader = csv.reader(StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
        for cells in reader:
            header = [cell.strip().casefold() for cell in cells]
            header = [
                name if SYNONYMS.get(name) in header else SYNONYMS.get(name, name)
                for name in header
            ]
            if "case" in header and set(header) & set(ATTRIBUTES):
                for name in ("case", *ATTRIBUTES):
                    if header.count(name) != 1:
                        raise DeshadowError(f"{path} must have one column {name!r}.")
                for row in reader:
                    row = [cell.strip() for cell in row]
                    if any(row[len(header) :]):
                        raise DeshadowError(f"{path}, line {reader.line_num}: too many cells.")
                    if any(row) and not (row[0].startswith("#") and not any(row[1:])):
                        yield reader.line_num, dict(zip(header, row, strict=False))
                return
    raise DeshadowError(f"{path} needs a header row: case,{','.join(ATTRIBUTES)}.")


def _rating(text: str, place: str) -> float:
    try:
        value = DEGREES.get(text.casefold()) or float(text.replace(",", "."))
    except ValueError:
        value = 0
    if not 1 <= value <= 3:
        raise DeshadowError(f"{place} is {text!r}, and must be from 1 to 3.")
    return value


def read_attributes(path: Path) -> dict[str, dict[str, int]]:
    """Each case's degrees, by `case_key`. Several raters' rows are averaged; halves round up."""
    ratings: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for line, row in _rows(path):
        if not row.get("case"):
            raise DeshadowError(f"{path}, line {line}: the case has no name.")
        case = ratings[case_key(row["case"])]
        for name in ATTRIBUTES:
            if row.get(name):
                case[name].append(_rating(row[name], f"{path}, line {line}: {name}"))
    for key, case in ratings.items():
        if missing := [name for name in ATTRIBUTES if name not in case]:
            raise DeshadowError(f"{path} has no {missing[0]} for the case {key!r}.")
    return {
        key: {name: int(mean(case[name]) + 0.5) for name in ATTRIBUTES}
        for key, case in ratings.items()
    }
