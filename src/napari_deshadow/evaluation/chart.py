"""Lay out line charts, for the site's template to draw as SVG."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .scores import Curve, Summary

WIDTH, HEIGHT, MARGIN = 600, 300, 40  # SVG units
SIDE_MARGIN = 90
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444")
DASHES = ("none", "8 4", "2 4")


def _chart(
    methods: list[str], axes: list[str], values: dict[str, Sequence[float]]
) -> dict[str, Any]:
    """One line a method that has values, on a common scale from 0. A method keeps its colour."""
    top = max(float(np.ceil(max(map(max, values.values())) * 5) / 5), 0.2)
    across = np.linspace(SIDE_MARGIN, WIDTH - SIDE_MARGIN, len(axes))

    def height(value: float) -> float:
        return round(HEIGHT - MARGIN - (HEIGHT - 1.5 * MARGIN) * value / top, 1)

    lines = [
        {
            "name": name,
            "colour": COLOURS[index % len(COLOURS)],
            "dash": DASHES[index // len(COLOURS) % len(DASHES)],
            "points": [(x, height(v), v) for x, v in zip(across, values[name], strict=False)],
        }
        for index, name in enumerate(methods)
        if name in values
    ]
    return {
        "size": (WIDTH, HEIGHT),
        "axes": list(zip(axes, across, strict=True)),
        "ticks": [(value, height(value)) for value in np.linspace(0, top, 5)],
        "lines": lines,
    }


def parallel_coordinates(methods: list[str], columns: dict[str, list[Summary]]) -> dict[str, Any]:
    """The paper's chart: one axis a column."""
    rows = zip(methods, zip(*columns.values(), strict=True), strict=True)
    return _chart(methods, list(columns), {name: [c.mean for c in cells] for name, cells in rows})


def correction_curves(methods: list[str], curves: dict[str, Curve]) -> dict[str, Any]:
    """The error ratio against the number of corrections, for the methods that have a curve."""
    axes = [str(count) for count in range(max(len(curve.means) for curve in curves.values()))]
    return _chart(methods, axes, {name: curve.means for name, curve in curves.items()})
