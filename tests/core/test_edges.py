"""A hard edge across a rendered page of 24 megapixels: the line goes, and the ink stays."""

from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from scenes import UMBRA
from shortfalls import hold

from napari_deshadow import remove_shadow, render
from napari_deshadow.core.rendering import tiles

SHAPE = (4000, 6000)
CENTRE = (2000, 3000)
RADIUS = 1100
AROUND = np.s_[800:3200, 1800:4200]
# The reflectance of each material.
PAPER = 1.0
INK = 0.35
FIGURE = 0.25


def drawing():
    """Loops of a pen across the right half of the edge, and dark figures across the top left."""
    pen, figures = np.zeros((2, *SHAPE), np.uint8)
    along = np.arange(3250, 4500, 2.0)
    for row in range(1150, 2900, 260):
        turns = along / 21 + row
        path = np.column_stack([along + 38 * np.cos(turns), row + 62 * np.sin(turns)])
        cv2.polylines(pen, [path.astype(np.int32)], False, 255, 9, cv2.LINE_AA)
    for corner in ((1900, 1350), (2450, 850)):
        cv2.rectangle(figures, (*corner, 330, 330), 255, -1)
    return [cv2.GaussianBlur(part, (0, 0), 1.2) / np.float32(255) for part in (pen, figures)]


@pytest.fixture(scope="module")
def page():
    pen, figures = drawing()
    grain = np.random.default_rng(0).standard_normal(SHAPE, np.float32)
    grey = (1 + 0.03 * cv2.GaussianBlur(grain, (0, 0), 1.0)) * (PAPER + (INK - PAPER) * pen)
    grey *= PAPER + (FIGURE - PAPER) * figures
    y = np.arange(SHAPE[0], dtype=np.float32) - CENTRE[0]
    x = np.arange(SHAPE[1], dtype=np.float32) - CENTRE[1]
    # The distance from the shadow's edge. It is negative inside the shadow.
    outside = np.hypot(y[:, None], x) - RADIUS
    hidden = 0.5 - 0.5 * np.tanh(outside / 2)  # over a fifth of a working pixel
    colour = (215, 208, 196)
    truth = cv2.merge([cv2.convertScaleAbs(grey, alpha=level) for level in colour])
    image = cv2.merge(
        [
            cv2.convertScaleAbs(grey * (1 - hidden * float(1 - umbra)), alpha=level)
            for level, umbra in zip(colour, UMBRA, strict=True)
        ]
    )
    fields = {"pen": pen, "figures": figures, "outside": outside, "truth": truth[..., 1]}
    lit, shadow = np.zeros((2, *SHAPE), bool)
    lit[500:3000, 1000:1060] = shadow[1900:1960, 2400:3100] = True
    return SimpleNamespace(
        result=remove_shadow(image, mask=outside < 0),
        from_strokes=remove_shadow(image, lit, shadow).image,
        **{name: values[AROUND].copy() for name, values in fields.items()},
    )


def error(page, image):
    """Return the signed error of the green band around the shadow."""
    return image[AROUND][..., 1].astype(np.float32) - page.truth


def edge_trace(page, image):
    """Return the error along the edge on blank paper, once the grain is smoothed away."""
    blank = cv2.dilate(page.pen + page.figures, np.ones((9, 9))) < 0.01
    trace = cv2.GaussianBlur(error(page, image), (0, 0), 1.0)
    return np.percentile(np.abs(trace[blank & (np.abs(page.outside) < 20)]), 95)


def test_no_line_stays_on_the_paper(page, monkeypatch):
    monkeypatch.setattr(tiles, "edge_guide", lambda *_: None)
    unsharpened = render(page.result.stages.photo, page.result.stages.final)
    # The shadow itself is 116 deep.
    assert edge_trace(page, page.result.image) < 5 < edge_trace(page, unsharpened) / 4
    hold((edge_trace(page, page.from_strokes), 5, 5.5))


def test_handwriting_keeps_most_of_its_weight_where_the_edge_crosses_it(page):
    faded = error(page, page.result.image)[(page.pen > 0.9) & (np.abs(page.outside) < 25)]
    inside = error(page, page.result.image)[(page.pen > 0.9) & (page.outside < -60)]
    assert faded.size > 5000
    # The ink is 135 below the paper.
    hold((abs(np.median(faded)), 19.5, 21), (abs(inside.mean()), 10, 19.5))


@pytest.mark.parametrize("side", [-1, 1])
def test_a_dark_figure_is_not_brightened_either_side_of_the_edge(page, side):
    near = (page.figures > 0.99) & (np.abs(page.outside - side * 35) < 30)
    from_mask = error(page, page.result.image)[near]
    from_strokes = error(page, page.from_strokes)[near]
    assert abs(from_mask.mean()) < 8 and np.percentile(from_mask, 99) < 15  # the gain would add 66
    limits = (9.5, 40) if side > 0 else (8, 15)
    hold((abs(from_strokes.mean()), 8, limits[0]), (np.percentile(from_strokes, 99), 15, limits[1]))


def test_the_papers_grain_runs_through_the_edge(page):
    blank = cv2.dilate(page.pen + page.figures, np.ones((41, 41))) < 0.01
    band = blank & (np.abs(page.outside) < 15)
    grains = [
        (part - cv2.GaussianBlur(part, (0, 0), 3))[band]
        for part in (np.float32(page.result.image[AROUND][..., 1]), np.float32(page.truth))
    ]
    assert np.corrcoef(*grains)[0, 1] > 0.6 and 0.8 < grains[0].std() / grains[1].std() < 1.3
