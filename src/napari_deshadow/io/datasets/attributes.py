"""Read ``attributes.csv``, also as a spreadsheet saves it."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import mean

from ...core.errors import DeshadowError
from ..images.metadata import PHOTO_SUFFIXES
from ..tables import read_table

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


def _column_names(header: list[str]) -> list[str]:
    """Our names for columns. A synonym counts unless our own name is there too."""
    names = [cell.strip().casefold() for cell in header]
    return [name if SYNONYMS.get(name) in names else SYNONYMS.get(name, name) for name in names]


def _is_header(row: list[str]) -> bool:
    names = _column_names(row)
    return "case" in names and bool(set(names) & set(ATTRIBUTES))


def _read_rows(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's line number, and its cells by column. Blank columns are left out."""
    header, rows = read_table(path, _is_header, ("case", *ATTRIBUTES))
    used = [at for at in range(len(header)) if any(any(row[at : at + 1]) for row in rows.values())]
    names = _column_names([header[at] for at in used])
    for name in ("case", *ATTRIBUTES):
        if name not in _column_names(header) or names.count(name) > 1:
            raise DeshadowError(f"{path} must have one column {name!r}.")
    for line, row in rows.items():
        if any(row[len(header) :]):
            raise DeshadowError(f"{path}, line {line}: too many cells.")
        yield line, {name: row[at] for name, at in zip(names, used, strict=True) if at < len(row)}


def _parse_rating(text: str, place: str) -> float:
    try:
        value = DEGREES.get(text.casefold()) or float(text.replace(",", "."))
    except ValueError:
        value = 0
    if not 1 <= value <= 3:
        raise DeshadowError(f"{place} is {text!r}, and must be from 1 to 3.")
    return value


def read_attributes(path: Path) -> dict[str, dict[str, int]]:
    """Each case's degrees, by `case_key`. Several raters' rows are averaged; halves round up.

    An attribute whose column is blank is left out of every case.
    """
    ratings: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for line, row in _read_rows(path):
        if not row.get("case"):
            raise DeshadowError(f"{path}, line {line}: the case has no name.")
        case = ratings[case_key(row["case"])]
        for name in ATTRIBUTES:
            if row.get(name):
                case[name].append(_parse_rating(row[name], f"{path}, line {line}: {name}"))
    rated = [name for name in ATTRIBUTES if any(name in case for case in ratings.values())]
    for key, case in ratings.items():
        if missing := [name for name in rated if name not in case]:
            raise DeshadowError(f"{path} has no {missing[0]} for the case {key!r}.")
    return {
        key: {name: int(mean(case[name]) + 0.5) for name in rated} for key, case in ratings.items()
    }
