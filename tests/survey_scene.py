"""The rendered ground of an orthomosaic, whose colour changes from field to field."""

from functools import cache

import numpy as np

PERIOD = 1536  # pixels after which the ground's grain repeats
FIELD = 1500  # pixels over which the ground's colour changes
SOILS = np.array([(168, 150, 118), (118, 140, 84), (176, 174, 168), (190, 172, 128)], np.float32)
UMBRA = np.array([0.40, 0.45, 0.55], np.float32)  # the share of each value that is left
NOISE = 1.2  # levels; the sensor's, which a shadow does not dim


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


def render(top: int, left: int, height: int, width: int) -> np.ndarray:
    """One box of the ground."""
    rows, columns = top + np.arange(height), left + np.arange(width)
    grain, noise = (it.take(rows % PERIOD, 0).take(columns % PERIOD, 1) for it in _textures())
    light = _soil(rows, columns) * grain
    return np.clip(light + noise, 0, 255).astype(np.uint8)
