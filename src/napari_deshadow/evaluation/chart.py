"""Compute the layout of the line charts that the site's template draws as SVG."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .scores import Curve, Summary

# These sizes are in SVG units.
WIDTH = 600
HEIGHT = 300
BOTTOM_MARGIN = 40  # The top margin is half of this.
SIDE_MARGIN = 90

# Colours that colour-blind readers can tell apart. Once all are used, the dash pattern changes.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444")
DASHES = ("none", "8 4", "2 4")


def _line_chart(
    methods: list[str], axis_labels: list[str], values: dict[str, Sequence[float]]
) -> dict[str, Any]:
    """Lay out one line for each method that has values, across vertical axes that start at 0.

    A method's colour depends on its position in ``methods``, so it is the same in every chart. The
    keys of the returned dict are those that the macro ``figure`` in ``index.html`` reads.
    """
    # The axes end at the next multiple of 0.2.
    highest = max(max(method_values) for method_values in values.values())
    top = max(float(np.ceil(highest * 5) / 5), 0.2)
    axis_xs = np.linspace(SIDE_MARGIN, WIDTH - SIDE_MARGIN, len(axis_labels))

    def y_of(value: float) -> float:
        return round(HEIGHT - BOTTOM_MARGIN - (HEIGHT - 1.5 * BOTTOM_MARGIN) * value / top, 1)

    lines = []
    for index, name in enumerate(methods):
        if name not in values:
            continue
        # A method with fewer corrections than another has fewer values than there are axes.
        points = [(x, y_of(value), value) for x, value in zip(axis_xs, values[name], strict=False)]
        colour = COLOURS[index % len(COLOURS)]
        dash = DASHES[index // len(COLOURS) % len(DASHES)]
        lines.append({"name": name, "colour": colour, "dash": dash, "points": points})
    return {
        "size": (WIDTH, HEIGHT),
        "axes": list(zip(axis_labels, axis_xs, strict=True)),
        "ticks": [(value, y_of(value)) for value in np.linspace(0, top, 5)],
        "lines": lines,
    }


def parallel_coordinates(methods: list[str], columns: dict[str, list[Summary]]) -> dict[str, Any]:
    """Lay out the parallel-coordinate chart of Gong and Cosker (2016), section 4.D.

    Each column becomes one axis. It holds one summary for each method, whose mean is drawn.
    """
    means: dict[str, Sequence[float]] = {}
    for index, name in enumerate(methods):
        means[name] = [column[index].mean for column in columns.values()]
    return _line_chart(methods, list(columns), means)


def correction_curves(methods: list[str], curves: dict[str, Curve]) -> dict[str, Any]:
    """Lay out the error ratio against the number of corrections, for the methods with a curve."""
    longest = max(len(curve.means) for curve in curves.values())
    axis_labels = [str(count) for count in range(longest)]
    return _line_chart(methods, axis_labels, {name: curve.means for name, curve in curves.items()})
