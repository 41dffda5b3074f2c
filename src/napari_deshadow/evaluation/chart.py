"""Lay out the paper's parallel-coordinates chart, for the site's template to draw as SVG."""

from typing import Any

import numpy as np

from .scores import Summary

WIDTH, HEIGHT, MARGIN = 600, 300, 40  # SVG units
SIDE_MARGIN = 90
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444")
DASHES = ("none", "8 4", "2 4")


def parallel_coordinates(methods: list[str], columns: dict[str, list[Summary]]) -> dict[str, Any]:
    """One axis a column and one line a method, on a common scale from 0."""
    means = np.array([[cell.mean for cell in cells] for cells in columns.values()])
    top = max(float(np.ceil(means.max() * 5) / 5), 0.2)
    across = np.linspace(SIDE_MARGIN, WIDTH - SIDE_MARGIN, len(columns))

    def height(value: float) -> float:
        return round(HEIGHT - MARGIN - (HEIGHT - 1.5 * MARGIN) * value / top, 1)

    lines = [
        {
            "name": name,
            "colour": COLOURS[index % len(COLOURS)],
            "dash": DASHES[index // len(COLOURS) % len(DASHES)],
            "points": [
                (x, height(value), value) for x, value in zip(across, means[:, index], strict=True)
            ],
        }
        for index, name in enumerate(methods)
    ]
    return {
        "size": (WIDTH, HEIGHT),
        "axes": list(zip(columns, across, strict=True)),
        "ticks": [(value, height(value)) for value in np.linspace(0, top, 5)],
        "lines": lines,
    }
