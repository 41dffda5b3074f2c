"""Draw random shapes for occluders, objects and patches of ground, as covers from 0 to 1."""

from collections.abc import Callable
from functools import cache

import cv2
import numpy as np

from napari_deshadow.core.types import Array

from .chance import (
    Rng,
    Size,
    displace,
    log_uniform,
    ramp,
    smooth_noise,
    value_or_zero,
    weighted_choice,
)
from .scenery import HEIGHT, WIDTH, occluder

# Shapes are drawn this many times larger and then reduced, which smooths their edges.
SUPERSAMPLING = 2
# The relative frequency of each kind of occluder.
OCCLUDERS = {
    "figure": 2.3, "limbs": 3, "blob": 1.5, "polygon": 2, "half": 0.7, "bars": 0.6,
    "branches": 2.4, "dapples": 0.7,
}  # fmt: skip
# These kinds cast a shadow of many small pieces.
BROKEN = ("branches", "dapples")
FOLIAGE = {"bare": 1.0, "leaves": 1.5, "needles": 1.5}


class Sketch:
    """A canvas on which points are complex numbers, ``x + iy``."""

    def __init__(self, size: Size) -> None:
        self.size = size
        self._canvas = np.zeros((size[1] * SUPERSAMPLING, size[0] * SUPERSAMPLING), np.uint8)

    @staticmethod
    def _points(vertices: Array) -> Array:
        return (np.column_stack([vertices.real, vertices.imag]) * SUPERSAMPLING).astype(np.int32)

    def line(self, vertices: list[complex] | Array, width: float, value: int = 255) -> None:
        """Draw a path with round ends. A ``value`` of 0 erases."""
        points = self._points(np.asarray(vertices))
        cv2.polylines(self._canvas, [points], False, value, max(round(width * SUPERSAMPLING), 1))

    def fill(self, vertices: Array, value: int = 255) -> None:
        """Fill a polygon. A ``value`` of 0 erases."""
        cv2.fillPoly(self._canvas, [self._points(vertices)], value)

    def cover(self) -> Array:
        """Return the drawing as an (h, w) float32 array from 0 to 1."""
        return cv2.resize(self._canvas, self.size, interpolation=cv2.INTER_AREA) / np.float32(255)


def random_direction(rng: Rng) -> complex:
    """Return a complex number of length 1, with a random angle."""
    return complex(np.exp(2j * np.pi * rng.random()))


def random_point(rng: Rng, size: Size) -> complex:
    """Return a random point in the frame."""
    return complex(rng.uniform(0, size[0]), rng.uniform(0, size[1]))


def random_outline(rng: Rng, centre: complex, radius: float, *, round_: bool) -> Array:
    """Return the vertices of a lumpy oval, or of a polygon that is most often a skewed box."""
    if round_:
        angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
        # The log radius is a random Fourier series of the angle.
        orders = np.arange(2, 12)[:, None]
        bumps = rng.normal(0, log_uniform(rng, 0.03, 0.45), orders.shape) / orders
        radii = np.exp((bumps * np.cos(orders * angles + rng.uniform(0, 7, orders.shape))).sum(0))
    else:
        count = rng.choice([3, 4, 4, 4, 4, 5, 6, 8])
        angles = (np.arange(count) + 0.5 + rng.normal(0, 0.08, count)) * 2 * np.pi / count
        radii = np.full(count, 1.2)
    squash = log_uniform(rng, 0.55, 1)
    unit = radii * (np.cos(angles) / squash + 1j * np.sin(angles) * squash)
    return np.asarray(centre + radius * random_direction(rng) * unit)


def patch(rng: Rng, size: Size, radius: float, *, round_: bool) -> Array:
    """Return the cover of one oval or polygon, at a random point."""
    sketch = Sketch(size)
    sketch.fill(random_outline(rng, random_point(rng, size), radius, round_=round_))
    return sketch.cover()


def half_plane(rng: Rng, size: Size, width: float | None = None) -> Array:
    """Return the cover of one side of a line that may bend, or of a band ``width`` wide."""
    direction = (
        random_direction(rng) if rng.random() < 0.6 else complex(np.exp(1j * rng.normal(0, 0.2)))
    )
    along = np.linspace(-1, 1, 41) * 1.5 * size[0]
    bend = value_or_zero(rng, rng.normal(0, 0.002), chance=0.35) * along**2
    start = random_point(rng, size)
    side = rng.choice([-1, 1]) * (width or 9 * size[0])
    edge = start + direction * (along + 1j * bend)
    sketch = Sketch(size)
    sketch.fill(np.concatenate([edge, edge[::-1] + 1j * direction * side]))
    return sketch.cover()


@cache
def _silhouette(name: str) -> Array:
    """Return the cover of one of the bundled samples' occluders, at half its size."""
    return occluder(name, (WIDTH // 2, HEIGHT // 2), np.random.default_rng(0))


def _figure(rng: Rng, size: Size) -> Array:
    """Return the cover of a hand, a person, a bottle or a horse, rotated and sheared."""
    source = _silhouette(rng.choice(["hand", "hand", "person", "person", "bottle", "horse"]))
    turn = random_direction(rng)
    zoom = log_uniform(rng, 0.45, 1.5)
    axes = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]]) * zoom
    stretch = rng.choice([-1, 1]) * log_uniform(rng, 0.6, 1.3)
    shear = rng.normal(0, 0.3)
    axes = axes @ np.array([[stretch, shear], [0, 1]])
    shift = np.multiply(size, rng.uniform(0.15, 0.85, 2)) - axes @ (WIDTH / 4, HEIGHT / 4)
    return cv2.warpAffine(
        source, np.column_stack([axes, shift]), size, borderMode=cv2.BORDER_REPLICATE
    )


def _limbs(rng: Rng, size: Size) -> Array:
    """Return the cover of a trunk, mostly from outside the frame, with arms that hold objects."""
    sketch = Sketch(size)
    tip = random_point(rng, size)
    direction = random_direction(rng)
    girth = log_uniform(rng, 0.025, 0.33) * size[1]
    length = size[0] * (1.5 if rng.random() < 0.7 else rng.uniform(0.1, 0.4))
    sketch.line([tip, tip - direction * length], girth)
    if rng.random() < 0.7:
        radius = max(girth * 0.5, log_uniform(rng, 0.05, 0.3) * size[1])
        sketch.fill(
            random_outline(rng, tip + direction * radius / 2, radius, round_=rng.random() < 0.6)
        )
    for _ in range(rng.integers(0, 6)):
        place = tip - direction * rng.uniform(0, 0.5) * size[1]
        step = direction * random_direction(rng)
        width = max(girth * rng.uniform(0.1, 0.6), 1.5)
        for _ in range(rng.integers(1, 4)):
            step *= np.exp(1j * rng.normal(0, 0.7))
            next_point = place + step * rng.uniform(0.06, 0.25) * size[1]
            sketch.line([place, next_point], width)
            place = next_point
            width = width * 0.75
        if rng.random() < 0.3:
            sketch.fill(
                random_outline(rng, place, width + rng.uniform(3, 14), round_=rng.random() < 0.5)
            )
    if rng.random() < 0.25:
        sketch.fill(random_outline(rng, tip, girth * rng.uniform(0.1, 0.35), round_=True), 0)
    return sketch.cover()


def _bars(rng: Rng, size: Size) -> Array:
    """Return the cover of parallel bars, or of two sets that cross."""
    sketch = Sketch(size)
    start = random_point(rng, size)
    direction = random_direction(rng)
    directions = (direction, direction * np.exp(1j * rng.uniform(1, 2)))
    for across in directions[: rng.integers(1, 3)]:
        gap = log_uniform(rng, 14, 80)
        length = rng.uniform(0.3, 1.5) * size[0]
        width = max(gap * rng.uniform(0.08, 0.45), 1.5)
        for index in range(rng.integers(1, 7)):
            middle = start + 1j * across * gap * (index - 2)
            sketch.line([middle - across * length, middle + across * length], width)
    return sketch.cover()


def branches(rng: Rng, size: Size, foliage: str | None = None) -> Array:
    """Return the cover of branching twigs. ``foliage`` is one of `FOLIAGE`, or random."""
    sketch = Sketch(size)
    foliage = foliage or weighted_choice(rng, FOLIAGE)
    needles = rng.integers(3, 12)
    needle = log_uniform(rng, 0.6, 3.5)
    fan = rng.uniform(0.3, 1)
    leaf = log_uniform(rng, 7, 36)
    along = np.linspace(0, 1, 7)
    blade = along + 1j * rng.uniform(0.12, 0.35) * np.sin(np.pi * along)
    blade = np.concatenate([blade, blade[::-1].conj()])
    # A queue of twig ends: their point, direction, width and the number of segments still to grow.
    growing = []
    for _ in range(rng.integers(1, 4)):
        direction = random_direction(rng)
        growing.append(
            (
                random_point(rng, size) - direction * 0.3 * size[0],
                direction,
                log_uniform(rng, 2, 9),
                9,
            )
        )
    for _ in range(rng.integers(20, 110)):
        if not growing:
            break
        place, direction, width, life = growing.pop(0)
        next_point = place + direction * rng.uniform(12, 28)
        sketch.line([place, next_point], width)
        if foliage == "leaves" and rng.random() < 0.75:
            turn = direction * np.exp(1j * rng.normal(0, 1))
            sketch.fill(next_point + blade * turn * leaf * rng.uniform(0.7, 1.3))
        if foliage == "needles":
            roots = np.linspace(place, next_point, needles)
            turns = fan * (-1) ** np.arange(needles) + rng.normal(0, 0.2, needles)
            tips = roots + direction * np.exp(1j * turns) * leaf * rng.uniform(0.7, 1.4, needles)
            sketch.line(np.column_stack([roots, tips, roots]).ravel(), needle)
        # The twig grows on almost straight, and sometimes forks as well.
        turns_ahead = [rng.normal(0, 0.2)]
        fork = rng.choice([-0.8, 0.8])
        if rng.random() < 0.4:
            turns_ahead.append(fork)
        if life:
            for turn in turns_ahead:
                growing.append((next_point, direction * np.exp(1j * turn), width * 0.85, life - 1))
    return sketch.cover()


def _dapples(rng: Rng, size: Size) -> Array:
    """Return the cover of the dappled shade under a tree, as thresholded noise."""
    length = log_uniform(rng, 6, 40)
    field = smooth_noise(rng, size, length, log_uniform(rng, 1, 2.5)) + 0.5 * smooth_noise(
        rng, size, length / 2.5
    )
    field += rng.uniform(0, 2.5) * ramp(rng, size) + rng.normal(-0.2, 0.5)
    return np.clip(field * (length / 2) + 0.5, 0, 1)


def random_occluder(rng: Rng, size: Size, kind: str) -> Array:
    """Return the cover of one kind from `OCCLUDERS`. Half of them get a wavy outline."""
    if kind in ("blob", "polygon"):
        cover = patch(rng, size, log_uniform(rng, 0.07, 0.55) * size[1], round_=kind == "blob")
    else:
        makers: dict[str, Callable[[Rng, Size], Array]] = {
            "figure": _figure,
            "limbs": _limbs,
            "half": half_plane,
            "bars": _bars,
            "branches": branches,
            "dapples": _dapples,
        }
        cover = makers[kind](rng, size)
    if rng.random() < 0.5:
        length = log_uniform(rng, 6, 50)
        depth = length * rng.uniform(0.03, 0.18)
        cover = displace(cover, *(depth * smooth_noise(rng, size, length) for _ in range(2)))
    return cover
