"""Random outlines, for occluders, objects and patches of ground. Each is a cover from 0 to 1."""

from functools import cache

import cv2
import numpy as np

from napari_deshadow.core.types import Array

from .chance import Rng, Size, displace, ramp, smooth_noise, spread, weighted_choice
from .scenery import HEIGHT, WIDTH, occluder

SUPERSAMPLING = 2  # outlines are drawn this many times larger, then reduced
OCCLUDERS = {
    "figure": 2.3, "limbs": 3, "blob": 1.5, "polygon": 2, "half": 0.7, "bars": 0.6,
    "branches": 2.4, "dapples": 0.7,
}  # fmt: skip
BROKEN = ("branches", "dapples")
FOLIAGE = {"bare": 1.0, "leaves": 1.5, "needles": 1.5}


class Sketch:
    """A canvas with places given as complex numbers, ``x + iy``."""

    def __init__(self, size: Size) -> None:
        self.size = size
        self._canvas = np.zeros((size[1] * SUPERSAMPLING, size[0] * SUPERSAMPLING), np.uint8)

    @staticmethod
    def _points(vertices: Array) -> Array:
        return (np.column_stack([vertices.real, vertices.imag]) * SUPERSAMPLING).astype(np.int32)

    def line(self, vertices: list[complex] | Array, width: float, value: int = 255) -> None:
        """A path with round ends."""
        points = self._points(np.asarray(vertices))
        cv2.polylines(self._canvas, [points], False, value, max(round(width * SUPERSAMPLING), 1))

    def fill(self, vertices: Array, value: int = 255) -> None:
        """A polygon."""
        cv2.fillPoly(self._canvas, [self._points(vertices)], value)

    def cover(self) -> Array:
        """(h, w) float32."""
        return cv2.resize(self._canvas, self.size, interpolation=cv2.INTER_AREA) / np.float32(255)


def random_direction(rng: Rng) -> complex:
    """A unit step in any direction."""
    return complex(np.exp(2j * np.pi * rng.random()))


def random_point(rng: Rng, size: Size) -> complex:
    """A place in the frame."""
    return complex(rng.uniform(0, size[0]), rng.uniform(0, size[1]))


def random_outline(rng: Rng, centre: complex, radius: float, *, round_: bool) -> Array:
    """The corners of a lumpy oval, or of a polygon, most often a skewed box."""
    if round_:
        angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
        orders = np.arange(2, 12)[:, None]
        bumps = rng.normal(0, spread(rng, 0.03, 0.45), orders.shape) / orders
        radii = np.exp((bumps * np.cos(orders * angles + rng.uniform(0, 7, orders.shape))).sum(0))
    else:
        count = rng.choice([3, 4, 4, 4, 4, 5, 6, 8])
        angles = (np.arange(count) + 0.5 + rng.normal(0, 0.08, count)) * 2 * np.pi / count
        radii = np.full(count, 1.2)
    squash = spread(rng, 0.55, 1)
    unit = radii * (np.cos(angles) / squash + 1j * np.sin(angles) * squash)
    return np.asarray(centre + radius * random_direction(rng) * unit)


def patch(rng: Rng, size: Size, radius: float, *, round_: bool) -> Array:
    """One compact shape."""
    sketch = Sketch(size)
    sketch.fill(random_outline(rng, random_point(rng, size), radius, round_=round_))
    return sketch.cover()


def half_plane(rng: Rng, size: Size, width: float | None = None) -> Array:
    """One side of a line that may bend, or a band along it."""
    direction = (
        random_direction(rng) if rng.random() < 0.6 else complex(np.exp(1j * rng.normal(0, 0.2)))
    )
    along = np.linspace(-1, 1, 41) * 1.5 * size[0]
    bend = rng.normal(0, 0.002) * (rng.random() < 0.35) * along**2
    start, side = random_point(rng, size), rng.choice([-1, 1]) * (width or 9 * size[0])
    edge, sketch = start + direction * (along + 1j * bend), Sketch(size)
    sketch.fill(np.concatenate([edge, edge[::-1] + 1j * direction * side]))
    return sketch.cover()


@cache
def _silhouette(name: str) -> Array:
    return occluder(name, (WIDTH // 2, HEIGHT // 2), np.random.default_rng(0))


def _figure(rng: Rng, size: Size) -> Array:
    source = _silhouette(rng.choice(["hand", "hand", "person", "person", "bottle", "horse"]))
    turn, zoom = random_direction(rng), spread(rng, 0.45, 1.5)
    axes = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]]) * zoom
    axes = axes @ np.array(
        [[rng.choice([-1, 1]) * spread(rng, 0.6, 1.3), rng.normal(0, 0.3)], [0, 1]]
    )
    shift = np.multiply(size, rng.uniform(0.15, 0.85, 2)) - axes @ (WIDTH / 4, HEIGHT / 4)
    return cv2.warpAffine(
        source, np.column_stack([axes, shift]), size, borderMode=cv2.BORDER_REPLICATE
    )


def _limbs(rng: Rng, size: Size) -> Array:
    """A trunk, mostly from outside the frame, with arms and things held in them."""
    sketch, tip, direction = Sketch(size), random_point(rng, size), random_direction(rng)
    girth = spread(rng, 0.025, 0.33) * size[1]
    length = size[0] * (1.5 if rng.random() < 0.7 else rng.uniform(0.1, 0.4))
    sketch.line([tip, tip - direction * length], girth)
    if rng.random() < 0.7:
        radius = max(girth * 0.5, spread(rng, 0.05, 0.3) * size[1])
        sketch.fill(
            random_outline(rng, tip + direction * radius / 2, radius, round_=rng.random() < 0.6)
        )
    for _ in range(rng.integers(0, 6)):
        place, step = (
            tip - direction * rng.uniform(0, 0.5) * size[1],
            direction * random_direction(rng),
        )
        width = max(girth * rng.uniform(0.1, 0.6), 1.5)
        for _ in range(rng.integers(1, 4)):
            step *= np.exp(1j * rng.normal(0, 0.7))
            next_point = place + step * rng.uniform(0.06, 0.25) * size[1]
            sketch.line([place, next_point], width)
            place, width = next_point, width * 0.75
        if rng.random() < 0.3:
            sketch.fill(
                random_outline(rng, place, width + rng.uniform(3, 14), round_=rng.random() < 0.5)
            )
    if rng.random() < 0.25:
        sketch.fill(random_outline(rng, tip, girth * rng.uniform(0.1, 0.35), round_=True), 0)
    return sketch.cover()


def _bars(rng: Rng, size: Size) -> Array:
    sketch, start, direction = Sketch(size), random_point(rng, size), random_direction(rng)
    for across in (direction, direction * np.exp(1j * rng.uniform(1, 2)))[: rng.integers(1, 3)]:
        gap, length = spread(rng, 14, 80), rng.uniform(0.3, 1.5) * size[0]
        width = max(gap * rng.uniform(0.08, 0.45), 1.5)
        for index in range(rng.integers(1, 7)):
            middle = start + 1j * across * gap * (index - 2)
            sketch.line([middle - across * length, middle + across * length], width)
    return sketch.cover()


def branches(rng: Rng, size: Size, foliage: str | None = None) -> Array:
    """Twigs that are bare, or carry leaves or needles."""
    sketch, foliage = Sketch(size), foliage or weighted_choice(rng, FOLIAGE)
    needles, needle, fan = rng.integers(3, 12), spread(rng, 0.6, 3.5), rng.uniform(0.3, 1)
    leaf, along = spread(rng, 7, 36), np.linspace(0, 1, 7)
    blade = along + 1j * rng.uniform(0.12, 0.35) * np.sin(np.pi * along)
    blade = np.concatenate([blade, blade[::-1].conj()])
    growing = []
    for _ in range(rng.integers(1, 4)):
        direction = random_direction(rng)
        growing.append(
            (random_point(rng, size) - direction * 0.3 * size[0], direction, spread(rng, 2, 9), 9)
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
        for turn in (rng.normal(0, 0.2), rng.choice([-0.8, 0.8]))[: 1 + (rng.random() < 0.4)]:
            if life:
                growing.append((next_point, direction * np.exp(1j * turn), width * 0.85, life - 1))
    return sketch.cover()


def _dapples(rng: Rng, size: Size) -> Array:
    length = spread(rng, 6, 40)
    field = smooth_noise(rng, size, length, spread(rng, 1, 2.5)) + 0.5 * smooth_noise(
        rng, size, length / 2.5
    )
    field += rng.uniform(0, 2.5) * ramp(rng, size) + rng.normal(-0.2, 0.5)
    return np.clip(field * (length / 2) + 0.5, 0, 1)


def random_occluder(rng: Rng, size: Size, kind: str) -> Array:
    """The cover of one kind from `OCCLUDERS`."""
    if kind in ("blob", "polygon"):
        cover = patch(rng, size, spread(rng, 0.07, 0.55) * size[1], round_=kind == "blob")
    else:
        makers = {"figure": _figure, "limbs": _limbs, "half": half_plane, "bars": _bars}
        cover = (makers | {"branches": branches, "dapples": _dapples})[kind](rng, size)
    if rng.random() < 0.5:
        length = spread(rng, 6, 50)
        depth = length * rng.uniform(0.03, 0.18)
        cover = displace(cover, *(depth * smooth_noise(rng, size, length) for _ in range(2)))
    return cover
