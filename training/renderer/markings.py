"""Draw pale and dark markings that are not light or shadow: rock art, stains and cracks."""

import numpy as np

from napari_deshadow.core.numerics.resampling import blur
from napari_deshadow.core.types import Array

from .chance import (
    Rng,
    Size,
    blend,
    displace,
    log_uniform,
    random_tint,
    smooth_noise,
    weighted_choice,
)
from .shapes import Sketch, patch, random_direction, random_occluder, random_outline, random_point

# The relative frequency of each kind of marking.
MARKINGS = {"figures": 4.5, "stains": 3.0, "cracks": 2.6, "tissue": 1.0}
# Fresh rock is warmer than its patina by these gains, just as sunlight is warmer than shade.
WARM = np.array([1.15, 1.03, 0.82])


def _draw_animal(rng: Rng, sketch: Sketch, centre: complex, unit: complex, width: float) -> None:
    """Draw a stick animal with horns. ``unit`` gives its length and its direction."""
    girth = rng.uniform(0.08, 0.4)
    sketch.line(centre + unit * np.array([-0.35, 0.35]), max(girth * abs(unit), width))
    for x in (-0.42, -0.28, 0.25, 0.4):
        foot = x + rng.normal(0, 0.06) + 1j * rng.uniform(0.35, 0.6)
        sketch.line(centre + unit * np.array([x, foot]), width)
    head = 0.55 - 1j * rng.uniform(0.2, 0.5)
    sketch.line(centre + unit * np.array([0.35, head, head + 0.15]), 1.7 * width)
    for radius in rng.uniform(0.12, 0.35, rng.integers(3)):
        horn = head + radius * (np.exp(-1j * np.linspace(0, 2.5, 9)) - 1)
        sketch.line(centre + unit * horn, 0.7 * width)


def _draw_person(rng: Rng, sketch: Sketch, centre: complex, unit: complex, width: float) -> None:
    """Draw a stick person. ``unit`` gives its size and its rotation."""
    chest = rng.uniform(0.04, 0.28)
    hips = rng.uniform(0.03, 0.15)
    sketch.fill(centre + unit * np.array([-chest - 0.5j, chest - 0.5j, hips + 0.3j, 0.3j - hips]))
    sketch.fill(random_outline(rng, centre - 0.65j * unit, 0.13 * abs(unit), round_=True))
    for side in (-1, 1):
        for root, direction in ((side * chest - 0.45j, side + 0.3j), (side * hips + 0.3j, 1j)):
            steps = 0.27 * direction * np.exp(1j * rng.normal(0, 0.5, 2))
            sketch.line(centre + unit * np.cumsum([root, *steps]), width)


def _draw_sign(rng: Rng, sketch: Sketch, centre: complex, unit: complex, width: float) -> None:
    """Draw a spiral or a snake."""
    along = np.linspace(0, 1, 60)
    phase = along * rng.uniform(6, 25)
    if rng.random() < 0.5:
        path = along * np.exp(1j * phase) / 2
    else:
        path = 2 * along - 1 + 0.15j * np.sin(phase)
    sketch.line(centre + unit * random_direction(rng) * path, width)


def _figures(rng: Rng, size: Size) -> Array:
    """Return the cover of figures that are pecked, painted or stencilled."""
    if rng.random() < 0.2:
        cover = random_occluder(
            rng, size, weighted_choice(rng, {"figure": 2, "limbs": 1, "bars": 1})
        )
    else:
        sketch = Sketch(size)
        length = log_uniform(rng, 28, 110)
        for _ in range(rng.integers(2, 4 + int(size[0] * size[1] / length**2 / 2))):
            draw = (_draw_animal, _draw_animal, _draw_person, _draw_sign)[rng.integers(4)]
            unit = length * log_uniform(rng, 0.6, 1.3) * np.exp(1j * rng.normal(0, 0.2))
            draw(rng, sketch, random_point(rng, size), unit, abs(unit) * rng.uniform(0.03, 0.08))
        cover = sketch.cover()
    roughness = log_uniform(rng, 0.3, 1.3)
    cover = displace(cover, *(roughness * smooth_noise(rng, size, 2.5) for _ in range(2)))
    pecks = smooth_noise(rng, size, log_uniform(rng, 1, 3)) + 0.6 * smooth_noise(rng, size, 20)
    return np.asarray(cover * np.clip(0.9 + pecks * log_uniform(rng, 0.08, 0.45), 0, 1))


def _stains(rng: Rng, size: Size) -> Array:
    """Return the cover of a spill, with the drops around it."""
    radius = log_uniform(rng, 15, 90)
    pool = blur(patch(rng, size, radius, round_=True), radius * rng.uniform(0.2, 0.6))
    ragged = sum(smooth_noise(rng, size, radius / 2.5**n + 1) * 0.8**n for n in range(4))
    field = pool + ragged * rng.uniform(0.04, 0.17) * np.sqrt(pool + 0.05) - rng.uniform(0.25, 0.5)
    return np.clip(field * log_uniform(rng, 4, 40), 0, 1)


def _cracks(rng: Rng, size: Size) -> Array:
    """Return the cover of cracks or vessels, which wander, fork and change their width."""
    sketch = Sketch(size)
    widest = log_uniform(rng, 1, 14)
    starts = [random_point(rng, size)]
    for _ in range(rng.integers(2, 9)):
        angles = np.cumsum(rng.normal(0, 0.13, 60)) + rng.normal(0, rng.uniform(0.1, 0.8), 60)
        steps = random_direction(rng) * np.exp(1j * angles) * rng.uniform(2, 7)
        path = starts[rng.integers(len(starts))] + np.cumsum(steps)
        for index in range(0, 57, 3):
            sketch.line(path[index : index + 4], widest * rng.uniform(0.45, 1))
        starts.append(path[rng.integers(30)])
        widest *= rng.uniform(0.55, 1)
    return displace(sketch.cover(), *(smooth_noise(rng, size, 4) * 0.8 for _ in range(2)))


def _tissue(rng: Rng, size: Size) -> Array:
    """Return the cover of mottled patches, such as lichen, stained tissue or autumn woods."""
    field = smooth_noise(rng, size, log_uniform(rng, 30, 120)) + 0.25 * smooth_noise(rng, size, 9)
    mottle = np.clip(
        0.7 + smooth_noise(rng, size, log_uniform(rng, 2, 7), log_uniform(rng, 1, 3)) * 0.3, 0, 1
    )
    return np.asarray(np.clip(field * log_uniform(rng, 2, 12), 0, 1) * mottle)


def _painted_over(rng: Rng, colour: Array) -> Array:
    """Return a reflectance with less of its grain. Paint hides grain, and shadow does not."""
    opacity = rng.uniform(0, 0.9)
    return np.asarray(colour * (1 - opacity) + colour[::4, ::4].mean(axis=(0, 1)) * opacity)


def with_markings(rng: Rng, colour: Array) -> Array:
    """Return an (h, w, 3) reflectance with one kind of `MARKINGS` on it."""
    kind = weighted_choice(rng, MARKINGS)
    makers = {"figures": _figures, "stains": _stains, "cracks": _cracks, "tissue": _tissue}
    cover = makers[kind](rng, colour.shape[1::-1])
    pale_chance = {"figures": 0.65, "stains": 0.2, "cracks": 0.1, "tissue": 0.3}[kind]
    if rng.random() < pale_chance:
        change = random_tint(rng, 0.15) * WARM ** rng.uniform(-0.5, 1.5) * log_uniform(rng, 1.7, 7)
    elif kind == "cracks":
        change = random_tint(rng, 0.2) * log_uniform(rng, 0.03, 0.5)
    else:
        change = random_tint(rng, 0.12 if kind == "stains" else 0.4) * log_uniform(rng, 0.18, 0.6)
    paint = _painted_over(rng, colour)
    return blend(colour, (paint * change).astype(np.float32), cover.astype(np.float32))


def with_inlays(rng: Rng, colour: Array, shadow: Array) -> Array:
    """Return a reflectance with patches and lines of other colours, most of them in a shadow.

    They stand for manholes, tyres, leaves and ink, which must keep their contrast when relit.
    Some lie on the shadow's edge, where they are easily taken for part of it.
    """
    size = colour.shape[1::-1]
    region = shadow > 0.7
    if rng.random() < 0.45:
        region = np.abs(blur(shadow, 6) - 0.5) < 0.35
    # Every fourth pixel of the region, as x + iy.
    places = np.argwhere(region[::4, ::4]) @ np.array([4j, 4])
    for _ in range(rng.integers(1, 4) if len(places) else 0):
        sketch = Sketch(size)
        radius = log_uniform(rng, 5, 60)
        kind = ("line", "oval", "polygon")[rng.integers(3)]
        for _ in range(rng.integers(1, 4)):
            centre = rng.choice(places) if rng.random() < 0.85 else random_point(rng, size)
            if kind == "line":
                ends = centre + random_direction(rng) * log_uniform(rng, 20, 400) * np.array(
                    [-1, 1]
                )
                sketch.line(ends, log_uniform(rng, 1, 9))
            else:
                sketch.fill(
                    random_outline(
                        rng, centre, radius * log_uniform(rng, 0.6, 1.2), round_=kind == "oval"
                    )
                )
        hue = random_tint(rng, 0.08 if rng.random() < 0.5 else 0.9)
        change = hue / hue.max() * log_uniform(rng, 0.02, 3)
        paint = np.minimum(_painted_over(rng, colour) * change, 0.9)
        colour = blend(colour, paint.astype(np.float32), sketch.cover())
    return colour
