"""Read the labelled spots of a data set whose photos have no shadow-free twin."""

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

    Places are (x, y) in pixels, from the photo's top left corner.
    """

    lit: tuple[float, float]
    shadow: tuple[float, float] | None
    radius: float


def _column_names(header: list[str]) -> list[str]:
    return [cell.strip().casefold() for cell in header]


def _parse_spot(cells: dict[str, str], place: str) -> Spot:
    def number(column: str) -> float:
        try:
            value = float(cells.get(column, "").replace(",", "."))
        except ValueError:
            value = math.nan
        if not 0 <= value < math.inf:
            raise DeshadowError(
                f"{place}: {column} must be a number from 0, not {cells.get(column, '')!r}."
            )
        return value

    kind = cells.get("kind", "").casefold()
    if kind not in ("pair", "keep"):
        raise DeshadowError(f"{place}: kind must be pair or keep, not {kind!r}.")
    centre = number("x"), number("y")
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
    if any(_column_names(header).count(column) > 1 for column in COLUMNS):
        raise DeshadowError(f"{path} has a column twice. It needs {','.join(COLUMNS)}.")
    spots: dict[str, tuple[Spot, ...]] = {}
    for line, row in rows.items():
        cells, place = dict(zip(_column_names(header), row, strict=False)), f"{path}, line {line}"
        if any(row[len(header) :]):
            raise DeshadowError(f"{place}: there are more cells than columns.")
        if not (key := case_key(cells.get("case", ""))):
            raise DeshadowError(f"{place}: the case has no name.")
        spots[key] = (*spots.get(key, ()), _parse_spot(cells, place))
    return spots
