"""Read ``spots.csv``, which lists the discs at which a data set with no truth is scored."""

import math
from dataclasses import dataclass
from pathlib import Path

from ...core.errors import DeshadowError
from ..tables import read_table
from .attributes import case_key

COLUMNS = ("case", "kind", "x", "y", "lit_x", "lit_y", "radius")


@dataclass(frozen=True)
class Spot:
    """A lit disc that should stay as it is, and perhaps a disc in shadow that should match it.

    Centres are (x, y) in pixels, from the photo's top left corner.
    """

    lit: tuple[float, float]
    """The centre of the lit disc."""
    shadow: tuple[float, float] | None
    """The centre of a disc in shadow on the same material, if there is one."""
    radius: float
    """The radius of both discs, in pixels."""


def _column_names(header: list[str]) -> list[str]:
    return [cell.strip().casefold() for cell in header]


def _parse_spot(cells: dict[str, str], location: str) -> Spot:
    """Read one row. ``location`` names its file and line in error messages."""

    def number(column: str) -> float:
        try:
            value = float(cells.get(column, "").replace(",", "."))
        except ValueError:
            value = math.nan
        if not 0 <= value < math.inf:
            raise DeshadowError(
                f"{location}: {column} must be a number from 0, not {cells.get(column, '')!r}."
            )
        return value

    kind = cells.get("kind", "").casefold()
    if kind not in ("pair", "keep"):
        raise DeshadowError(f"{location}: kind must be pair or keep, not {kind!r}.")
    centre = (number("x"), number("y"))
    if kind == "keep":
        return Spot(centre, None, number("radius"))
    return Spot((number("lit_x"), number("lit_y")), centre, number("radius"))


def read_spots(path: Path) -> dict[str, tuple[Spot, ...]]:
    """Return the spots in a ``spots.csv``, by the `case_key` of their case.

    Raises
    ------
    DeshadowError
        If a column is missing or a cell cannot be read. The message names the line.
    """
    header, rows = read_table(path, lambda row: set(COLUMNS) <= set(_column_names(row)), COLUMNS)
    names = _column_names(header)
    if any(names.count(column) > 1 for column in COLUMNS):
        raise DeshadowError(f"{path} has a column twice. It needs {','.join(COLUMNS)}.")
    spots: dict[str, tuple[Spot, ...]] = {}
    for line, row in rows.items():
        location = f"{path}, line {line}"
        if any(row[len(header) :]):
            raise DeshadowError(f"{location}: there are more cells than columns.")
        cells = dict(zip(names, row, strict=False))
        key = case_key(cells.get("case", ""))
        if not key:
            raise DeshadowError(f"{location}: the case has no name.")
        spots[key] = (*spots.get(key, ()), _parse_spot(cells, location))
    return spots
