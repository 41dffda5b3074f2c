"""A rendered orthomosaic of any size, with a small shadow in most squares of 512 pixels.

Any box of it, and of its truth, can be rendered alone and comes out the same.
"""

from functools import cache
from pathlib import Path

import cv2
import numpy as np
import tifffile

PLOT = 512  # pixels; each plot holds one shadow at most, which may reach into its neighbours
PERIOD = 1536  # pixels after which the ground's grain repeats
SHADED_SHARE = 0.85  # of the plots
RADIUS = (35, 90)  # pixels
REACH = 200  # pixels from a shadow's middle to beyond its tip
FIELD = 1500  # pixels over which the ground's colour changes
SOILS = np.array([(168, 150, 118), (118, 140, 84), (176, 174, 168), (190, 172, 128)], np.float32)
UMBRA = np.array([0.40, 0.45, 0.55], np.float32)  # the share of each value that is left
NOISE = 1.2  # levels; the sensor's, which a shadow does not dim
GEO_TAGS = [
    (33550, "d", 3, (0.05, 0.05, 0.0)),
    (33922, "d", 6, (0, 0, 0, 500_000.0, 5_400_000.0, 0)),
    (34735, "H", 16, (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 1, 3072, 0, 1, 32632)),
]


def _waves(seed: int, sizes: dict[float, float]) -> np.ndarray:
    """(PERIOD, PERIOD) noise that tiles, with the given strength at each size of grain."""
    spectrum = np.fft.rfft2(np.random.default_rng(seed).standard_normal((PERIOD, PERIOD)))
    pitch = np.fft.fftfreq(PERIOD)[:, None] ** 2 + np.fft.rfftfreq(PERIOD) ** 2
    parts = (np.fft.irfft2(spectrum * np.exp(-20 * size**2 * pitch)) for size in sizes)
    return sum(k * it / it.std() for k, it in zip(sizes.values(), parts, strict=True))


@cache
def _textures() -> tuple[np.ndarray, np.ndarray]:
    """The ground's grain as a factor, and the sensor's noise."""
    grey = _waves(1, {0.8: 0.05, 3: 0.04, 14: 0.025})[..., None]
    green = _waves(2, {2: 0.015, 25: 0.015})[..., None] * [-1, 0.6, -0.8]
    noise = np.random.default_rng(3).standard_normal((PERIOD, PERIOD, 3), np.float32) * NOISE
    return np.exp(grey + green).astype(np.float32), noise + np.float32(0.5)


def _soil(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The ground's broad colour, which passes evenly from one field's to the next."""
    down, across = (np.arange(at[0] // FIELD, at[-1] // FIELD + 2) for at in (rows, columns))
    corners = SOILS[(down[:, None] ** 2 * 7 + across**2 * 5 + down[:, None] * across) % 11 % 4]
    y, x = (
        np.maximum(1 - np.abs(at[:, None] / FIELD - knots), 0).astype(np.float32)
        for at, knots in ((rows, down), (columns, across))
    )
    lines = np.einsum("xj,ijc->ixc", x, corners).reshape(len(down), -1)
    return (y @ lines).reshape(len(rows), len(columns), 3)


def shadow_in(row: int, column: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The middle of a plot's shadow, and its matte over `REACH` either way: a tree or a house."""
    rng = np.random.default_rng([row, column])
    if rng.random() > SHADED_SHARE:
        return None
    middle = np.array([row, column]) * PLOT + rng.integers(PLOT // 8, PLOT - PLOT // 8, 2)
    radius = rng.uniform(*RADIUS)
    if rng.random() < 0.5:
        turn = np.linspace(0, 2 * np.pi, 90)
        lobes = sum(np.sin(n * turn + rng.uniform(0, 7)) * 0.3 / n for n in (3, 5, 8, 13))
        outline = (1 + lobes) * np.exp(1j * turn)
    else:
        outline = np.array([-1 - 0.7j, 0.7 - 0.7j, 1.2, 0.7 + 0.7j, -1 + 0.7j])
    outline = (outline.real * 1.25 + 1j * outline.imag) * radius * np.exp(1j * rng.uniform(0, 7))
    cover = np.zeros((2 * REACH, 2 * REACH), np.uint8)
    corners = np.column_stack([outline.real, outline.imag]) + REACH
    cv2.fillPoly(cover, [corners.astype(np.int32)], 255)
    return middle, cv2.GaussianBlur(cover, (0, 0), rng.uniform(1.5, 4)) / np.float32(255)


def count_shadows(side: int) -> int:
    """How many plots of a square survey hold one."""
    plots = range(round(side / PLOT))
    draws = (np.random.default_rng([row, column]).random() for row in plots for column in plots)
    return sum(draw <= SHADED_SHARE for draw in draws)


def render(top: int, left: int, height: int, width: int, shadows: bool = True) -> np.ndarray:
    """One box of the survey, or without ``shadows`` of its truth."""
    rows, columns = top + np.arange(height), left + np.arange(width)
    grain, noise = (it.take(rows % PERIOD, 0).take(columns % PERIOD, 1) for it in _textures())
    light, corner = _soil(rows, columns) * grain, np.array([top, left])
    near = [
        range(max(at[0] - REACH, 0) // PLOT, (at[-1] + REACH) // PLOT + 1) for at in (rows, columns)
    ]
    for shadow in (shadow_in(y, x) for y in near[0] for x in near[1] if shadows):
        if shadow is not None:
            start = shadow[0] - REACH - corner
            (y0, x0), (y1, x1) = np.clip([start, start + 2 * REACH], 0, (height, width))
            if y1 > y0 and x1 > x0:
                matte = shadow[1][y0 - start[0] : y1 - start[0], x0 - start[1] : x1 - start[1]]
                for band, left_over in enumerate(UMBRA):
                    light[y0:y1, x0:x1, band] *= 1 - matte * (1 - left_over)
    return np.clip(light + noise, 0, 255).astype(np.uint8)


def write_scene(path: Path, side: int) -> None:
    """Write a square GeoTIFF, a tile at a time."""
    starts = range(0, side, PLOT)
    tiles = (render(top, left, PLOT, PLOT) for top in starts for left in starts)
    tifffile.imwrite(
        path,
        tiles,
        shape=(side, side, 3),
        dtype=np.uint8,
        tile=(PLOT, PLOT),
        photometric="rgb",
        compression="zstd",
        compressionargs={"level": 1},
        predictor=True,
        bigtiff=True,
        extratags=GEO_TAGS,
        buffersize=2**24,
    )
