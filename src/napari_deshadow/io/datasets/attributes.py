"""Read a data set's ``attributes.csv``, which rates how hard the shadow of each case is.

The four attributes, and their degrees from 1 to 3, are those of Gong and Cosker (2016).
"""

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
# Other names that a column may have.
SYNONYMS = {
    "name": "case", "image": "case", "file": "case", "soft": "softness", "broken": "brokenness",
    "colorfulness": "colourfulness", "colour": "colourfulness", "color": "colourfulness",
}  # fmt: skip


def case_key(name: str) -> str:
    """Return a name for comparing: in one Unicode form, in lower case, with no photo's suffix."""
    key = unicodedata.normalize("NFC", name).strip().casefold()
    while key.endswith(PHOTO_SUFFIXES):
        key = key.rpartition(".")[0]
    return key


def _column_names(header: list[str]) -> list[str]:
    """Return the columns' standard names. A synonym counts unless its standard name is there."""
    names = [cell.strip().casefold() for cell in header]
    return [name if SYNONYMS.get(name) in names else SYNONYMS.get(name, name) for name in names]


def _is_header(row: list[str]) -> bool:
    names = _column_names(row)
    return "case" in names and bool(set(names) & set(ATTRIBUTES))


def _read_rows(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield each row's line number, and its cells by column. Blank columns are left out."""
    header, rows = read_table(path, _is_header, ("case", *ATTRIBUTES))
    filled = {column for row in rows.values() for column, cell in enumerate(row) if cell}
    columns = [column for column in range(len(header)) if column in filled]
    names = _column_names([header[column] for column in columns])
    for name in ("case", *ATTRIBUTES):
        if name not in _column_names(header) or names.count(name) > 1:
            raise DeshadowError(f"{path} must have one column {name!r}.")
    for line, row in rows.items():
        if any(row[len(header) :]):
            raise DeshadowError(f"{path}, line {line}: too many cells.")
        cells = [row[column] for column in columns if column < len(row)]
        yield line, dict(zip(names, cells, strict=False))  # a row may end early


def _parse_rating(text: str, location: str) -> float:
    """Read a degree, written as a word or as a number with a decimal point or comma."""
    try:
        value = DEGREES.get(text.casefold()) or float(text.replace(",", "."))
    except ValueError:
        value = 0
    if not 1 <= value <= 3:
        raise DeshadowError(f"{location} is {text!r}, and must be from 1 to 3.")
    return value


def read_attributes(path: Path) -> dict[str, dict[str, int]]:
    """Return the degree, 1 to 3, of each attribute of each case, by the case's `case_key`.

    Several rows for one case are averaged, and halves round up. An attribute whose column is blank
    is left out of every case.

    Raises
    ------
    DeshadowError
        If a column is missing, a cell cannot be read, or a case lacks a rating that others have.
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
        missing = [name for name in rated if name not in case]
        if missing:
            raise DeshadowError(f"{path} has no {missing[0]} for the case {key!r}.")
    return {
        key: {name: int(mean(case[name]) + 0.5) for name in rated} for key, case in ratings.items()
    }
