"""Random outlines, for occluders, objects and patches of ground. Each is a cover from 0 to 1."""

from functools import cache

import cv2
import numpy as np

from napari_deshadow.core.types import Array

from .chance import Rng, Size, displaced, pick, ramp, spread, waves
from .scenery import HEIGHT, WIDTH, occluder

FINE = 2  # outlines are drawn this many times larger, then reduced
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
        self._canvas = np.zeros((size[1] * FINE, size[0] * FINE), np.uint8)

    @staticmethod
    def _points(places: Array) -> Array:
        return (np.column_stack([places.real, places.imag]) * FINE).astype(np.int32)

    def line(self, places: list[complex] | Array, width: float, value: int = 255) -> None:
        """A path with round ends."""
        points = self._points(np.asarray(places))
        cv2.polylines(self._canvas, [points], False, value, max(round(width * FINE), 1))

    def fill(self, places: Array, value: int = 255) -> None:
        """A polygon."""
        cv2.fillPoly(self._canvas, [self._points(places)], value)

    def cover(self) -> Array:
        """(h, w) float32."""
        return cv2.resize(self._canvas, self.size, interpolation=cv2.INTER_AREA) / np.float32(255)


def heading(rng: Rng) -> complex:
    """A unit step in any direction."""
    return complex(np.exp(2j * np.pi * rng.random()))


def somewhere(rng: Rng, size: Size) -> complex:
    """A place in the frame."""
    return complex(rng.uniform(0, size[0]), rng.uniform(0, size[1]))


def outline(rng: Rng, centre: complex, radius: float, *, round_: bool) -> Array:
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
    return np.asarray(centre + radius * heading(rng) * unit)


def patch(rng: Rng, size: Size, radius: float, *, round_: bool) -> Array:
    """One compact shape."""
    sketch = Sketch(size)
    sketch.fill(outline(rng, somewhere(rng, size), radius, round_=round_))
    return sketch.cover()


def half(rng: Rng, size: Size, width: float | None = None) -> Array:
    """One side of a line that may bend, or a band along it."""
    way = heading(rng) if rng.random() < 0.6 else complex(np.exp(1j * rng.normal(0, 0.2)))
    along = np.linspace(-1, 1, 41) * 1.5 * size[0]
    bend = rng.normal(0, 0.002) * (rng.random() < 0.35) * along**2
    start, side = somewhere(rng, size), rng.choice([-1, 1]) * (width or 9 * size[0])
    edge, sketch = start + way * (along + 1j * bend), Sketch(size)
    sketch.fill(np.concatenate([edge, edge[::-1] + 1j * way * side]))
    return sketch.cover()


@cache
def _silhouette(name: str) -> Array:
    return occluder(name, (WIDTH // 2, HEIGHT // 2), np.random.default_rng(0))


def _figure(rng: Rng, size: Size) -> Array:
    source = _silhouette(rng.choice(["hand", "hand", "person", "person", "bottle", "horse"]))
    turn, zoom = heading(rng), spread(rng, 0.45, 1.5)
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
    sketch, tip, way = Sketch(size), somewhere(rng, size), heading(rng)
    girth = spread(rng, 0.025, 0.33) * size[1]
    length = size[0] * (1.5 if rng.random() < 0.7 else rng.uniform(0.1, 0.4))
    sketch.line([tip, tip - way * length], girth)
    if rng.random() < 0.7:
        radius = max(girth * 0.5, spread(rng, 0.05, 0.3) * size[1])
        sketch.fill(outline(rng, tip + way * radius / 2, radius, round_=rng.random() < 0.6))
    for _ in range(rng.integers(0, 6)):
        place, step = tip - way * rng.uniform(0, 0.5) * size[1], way * heading(rng)
        width = max(girth * rng.uniform(0.1, 0.6), 1.5)
        for _ in range(rng.integers(1, 4)):
            step *= np.exp(1j * rng.normal(0, 0.7))
            following = place + step * rng.uniform(0.06, 0.25) * size[1]
            sketch.line([place, following], width)
            place, width = following, width * 0.75
        if rng.random() < 0.3:
            sketch.fill(outline(rng, place, width + rng.uniform(3, 14), round_=rng.random() < 0.5))
    if rng.random() < 0.25:
        sketch.fill(outline(rng, tip, girth * rng.uniform(0.1, 0.35), round_=True), 0)
    return sketch.cover()


def _bars(rng: Rng, size: Size) -> Array:
    sketch, start, way = Sketch(size), somewhere(rng, size), heading(rng)
    for across in (way, way * np.exp(1j * rng.uniform(1, 2)))[: rng.integers(1, 3)]:
        gap, length = spread(rng, 14, 80), rng.uniform(0.3, 1.5) * size[0]
        width = max(gap * rng.uniform(0.08, 0.45), 1.5)
        for index in range(rng.integers(1, 7)):
            middle = start + 1j * across * gap * (index - 2)
            sketch.line([middle - across * length, middle + across * length], width)
    return sketch.cover()


def branches(rng: Rng, size: Size, foliage: str | None = None) -> Array:
    """Twigs that are bare, or carry leaves or needles."""
    sketch, foliage = Sketch(size), foliage or pick(rng, FOLIAGE)
    needles, needle, fan = rng.integers(3, 12), spread(rng, 0.6, 3.5), rng.uniform(0.3, 1)
    leaf, along = spread(rng, 7, 36), np.linspace(0, 1, 7)
    blade = along + 1j * rng.uniform(0.12, 0.35) * np.sin(np.pi * along)
    blade = np.concatenate([blade, blade[::-1].conj()])
    growing = []
    for _ in range(rng.integers(1, 4)):
        way = heading(rng)
        growing.append((somewhere(rng, size) - way * 0.3 * size[0], way, spread(rng, 2, 9), 9))
    for _ in range(rng.integers(20, 110)):
        if not growing:
            break
        place, way, width, life = growing.pop(0)
        following = place + way * rng.uniform(12, 28)
        sketch.line([place, following], width)
        if foliage == "leaves" and rng.random() < 0.75:
            turn = way * np.exp(1j * rng.normal(0, 1))
            sketch.fill(following + blade * turn * leaf * rng.uniform(0.7, 1.3))
        if foliage == "needles":
            roots = np.linspace(place, following, needles)
            turns = fan * (-1) ** np.arange(needles) + rng.normal(0, 0.2, needles)
            tips = roots + way * np.exp(1j * turns) * leaf * rng.uniform(0.7, 1.4, needles)
            sketch.line(np.column_stack([roots, tips, roots]).ravel(), needle)
        for turn in (rng.normal(0, 0.2), rng.choice([-0.8, 0.8]))[: 1 + (rng.random() < 0.4)]:
            if life:
                growing.append((following, way * np.exp(1j * turn), width * 0.85, life - 1))
    return sketch.cover()


def _dapples(rng: Rng, size: Size) -> Array:
    length = spread(rng, 6, 40)
    field = waves(rng, size, length, spread(rng, 1, 2.5)) + 0.5 * waves(rng, size, length / 2.5)
    field += rng.uniform(0, 2.5) * ramp(rng, size) + rng.normal(-0.2, 0.5)
    return np.clip(field * (length / 2) + 0.5, 0, 1)


def random_occluder(rng: Rng, size: Size, kind: str) -> Array:
    """The cover of one kind from `OCCLUDERS`."""
    if kind in ("blob", "polygon"):
        cover = patch(rng, size, spread(rng, 0.07, 0.55) * size[1], round_=kind == "blob")
    else:
        makers = {"figure": _figure, "limbs": _limbs, "half": half, "bars": _bars}
        cover = (makers | {"branches": branches, "dapples": _dapples})[kind](rng, size)
    if rng.random() < 0.5:
        length = spread(rng, 6, 50)
        depth = length * rng.uniform(0.03, 0.18)
        cover = displaced(cover, *(depth * waves(rng, size, length) for _ in range(2)))
    return cover
