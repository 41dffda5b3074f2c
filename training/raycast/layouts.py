"""Arrange objects into towns, woods, streets, crops, still lifes and monuments."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import SupportsInt

import cv2
import numpy as np

from napari_deshadow.core.types import Array

from ..renderer.chance import Rng, log_uniform, random_tint, value_or_zero, weighted_choice
from ..renderer.grounds import Grounds
from ..renderer.surfaces import random_surface
from .buildings import add_building, add_colonnade, add_fence, add_pole
from .models import Models
from .monuments import add_arcade, add_front, add_ruin
from .palettes import GRASS, LEAVES, PAVING, SOIL, WATER, colour_from
from .plants import VARIANTS, add_herb, add_litter, add_tree
from .props import add_animal, add_car, add_machine, add_person, add_specimen
from .terrain import SIDE, Terrain
from .world import World

# The relative frequency of each kind of scene. The cache files store an index into this order.
KINDS = {"town": 2.0, "wood": 1.4, "street": 2.8, "crop": 0.7, "still life": 2.3, "monument": 1.5}
# The share of the streets that are avenues.
AVENUE_CHANCE = 0.25
# These kinds are seen from the air.
AERIAL = ("town", "wood")


@dataclass(frozen=True, eq=False)
class Layout:
    """A scene, and how it is to be seen."""

    world: World
    terrain: Terrain
    tilt: float
    """The camera's angle from straight down, in degrees."""
    source_radius: float
    """The angle from the middle of the light source to its rim, in radians."""
    aim: float = 0.0
    """The height of the point that the camera looks at, in metres."""
    turn: float | None = None
    """The camera's bearing from the +x axis, in radians. By default it is random."""


def _random_positions(rng: Rng, count: SupportsInt, reach: float) -> Array:
    """Return (count, 2) positions whose x and y are within ``reach`` metres of the origin."""
    return rng.uniform(-reach, reach, (int(count), 2))


def _add_road(world: World, terrain: Terrain, paving: Array, along_y: bool) -> float:
    """Add a road with pavements, a centre line and cars, and return the offset of its verge."""
    rng = world.rng
    span = terrain.span
    middle = rng.uniform(-0.35, 0.35) * span
    half_width = rng.uniform(1.5, 6)
    # For a road along the y axis, this swaps the x and y of every position.
    order = slice(None, None, -1 if along_y else 1)
    strips: list[tuple[float, Array | float]] = [
        (half_width + rng.uniform(0, 2), paving * log_uniform(rng, 1, 2.2)),
        (half_width, paving),
        (0.06, 0.5),
    ]
    for reach, material in strips[: rng.integers(2, 4)]:
        low = np.array([-span, middle - reach])
        high = np.array([span, middle + reach])
        terrain.pave(low[order], high[order], material)
    for along in rng.uniform(-0.7, 0.7, int(rng.uniform(0, min(span / 7, 12)))) * span:
        place = np.array([along, middle + rng.choice([-0.65, 0.65]) * half_width])
        add_car(world, place[order], np.pi / 2 if along_y else 0.0)
    return float(middle + half_width + 2)


def _add_car_park(world: World, terrain: Terrain, paving: Array, corner: Array) -> None:
    """Add rows of marked bays, some with cars in them."""
    rng = world.rng
    bays = rng.integers(4, 14)
    rows = rng.integers(1, 4)
    fullness = rng.uniform(0, 0.7)
    terrain.pave(corner - 3, corner + np.array([2.6 * bays + 3, 11 * rows]), paving)
    for bay, row in np.ndindex(bays, rows):
        start = corner + np.array([2.6 * bay, 11 * row])
        terrain.pave(start, start + np.array([0.05, 5]), 0.4)
        if rng.random() < fullness:
            add_car(world, start + np.array([1.3, 2.5]), np.pi / 2)


def _town(world: World, grounds: Grounds, models: Models) -> Layout:
    """Lay out buildings, roads, car parks and trees, seen from the air."""
    rng = world.rng
    span = log_uniform(rng, 30, 170)
    green = colour_from(rng, LEAVES)
    terrain = Terrain(rng, grounds, span, (GRASS, GRASS, SOIL, PAVING, PAVING)[rng.integers(5)])
    terrain.add_patches(GRASS + SOIL + WATER[:2], rng.uniform(0.1, 0.9))
    paving = terrain.material(PAVING, rng.uniform(0.05, 0.5))
    for corner in _random_positions(rng, rng.integers(5), 0.6 * span):
        size = rng.uniform(0.1, 0.5, 2) * span
        terrain.pave(corner - size / 2, corner + size / 2, paving * log_uniform(rng, 0.5, 1.8))
    for corner in _random_positions(rng, rng.integers(3), 0.4 * span):
        _add_car_park(world, terrain, paving * log_uniform(rng, 0.6, 1.3), corner)
    for index in range(rng.integers(1, 3)):
        _add_road(world, terrain, paving, index == 1)
    largeness = log_uniform(rng, 0.8, 1.3 + span / 90)
    tallest = log_uniform(rng, 6, 12 + span / 5)
    building_count = min(rng.uniform(0.3, 1.6) * (span / 20 / largeness) ** 2, 28) + 1
    for place in _random_positions(rng, building_count, 0.6 * span):
        size = np.array([log_uniform(rng, 9, 28), log_uniform(rng, 6, 14), 0]) * largeness
        size[2] = log_uniform(rng, 3, tallest)
        turn = rng.integers(2) * np.pi / 2 if rng.random() < 0.85 else None
        add_building(world, place, size, turn)
    for place in _random_positions(
        rng, min(rng.uniform(0, 2.2) * (span / 17) ** 2, 55), 0.6 * span
    ):
        add_tree(world, place, log_uniform(rng, 1.7, 7), green, 500 if span > 60 else 1500)
    for place in _random_positions(rng, rng.integers(4), 0.5 * span):
        add_fence(world, place, rng.uniform(8, 30), rng.integers(2) * np.pi / 2)
    for place in _random_positions(rng, rng.integers(5), 0.5 * span):
        add_pole(world, place)
    tilt = rng.uniform(0, 15) if rng.random() < 0.8 else rng.uniform(15, 55)
    return Layout(world, terrain, tilt, log_uniform(rng, 0.005, 0.02))


def _wood(world: World, grounds: Grounds, models: Models) -> Layout:
    """Lay out trees on open ground, often with a road, seen from the air."""
    rng = world.rng
    span = log_uniform(rng, 25, 110)
    green = colour_from(rng, LEAVES)
    terrain = Terrain(rng, grounds, span, GRASS * 2 + SOIL + PAVING[2:4])
    for _ in range(rng.integers(3)):
        terrain.add_patches(GRASS + SOIL + PAVING + WATER, rng.uniform(0.05, 0.8))
    radius = span * log_uniform(rng, 0.035, 0.15)
    places = _random_positions(
        rng, min(log_uniform(rng, 0.02, 0.4) * (span / radius) ** 2, 70) + 2, 0.62 * span
    )
    if rng.random() < 0.35:  # The trees gather along one side.
        places[:, 0] = places[:, 0] * 0.35 + rng.uniform(0.15, 0.4) * span
    if rng.random() < 0.5:
        verge = _add_road(world, terrain, terrain.material(PAVING + SOIL, 0.3), along_y=False)
        if rng.random() < 0.6:
            avenue = np.arange(-0.7 * span, 0.7 * span, radius * rng.uniform(1.6, 3.5))
            places = np.vstack([places[:15], np.c_[avenue, np.full_like(avenue, verge)]])
    for place in places:
        own_green = green if rng.random() < 0.7 else colour_from(rng, LEAVES)
        leaves = 4000 if radius > span * 0.06 else 1500
        shrub = rng.random() < 0.2
        add_tree(world, place, radius * log_uniform(rng, 0.5, 1.4), own_green, leaves, shrub=shrub)
    for place in _random_positions(rng, rng.integers(3), 0.5 * span):
        add_pole(world, place)
    if rng.random() < 0.3:
        add_building(
            world, _random_positions(rng, 1, 0.4 * span)[0], (12, 7, rng.uniform(2.5, 6)), None
        )
    tilt = rng.uniform(0, 15) if rng.random() < 0.6 else rng.uniform(15, 60)
    return Layout(world, terrain, tilt, log_uniform(rng, 0.005, 0.02))


def _street(world: World, grounds: Grounds, models: Models) -> Layout:
    """Lay out people, animals and vehicles, with trees and houses behind them."""
    rng = world.rng
    if rng.random() < AVENUE_CHANCE:
        return _avenue(world, grounds)
    span = log_uniform(rng, 3.5, 16)
    green = colour_from(rng, LEAVES)
    terrain = Terrain(rng, grounds, span, PAVING * 2 + GRASS + SOIL)
    if rng.random() < 0.35:
        terrain.picture = random_surface(rng, grounds, (SIDE, SIDE), "ground")[0]
    elif rng.random() < 0.5:
        terrain.add_patches(PAVING + GRASS + SOIL, rng.uniform(0.2, 1))
    if span > 7 and rng.random() < 0.4:
        _add_road(world, terrain, terrain.material(PAVING, 0.5), along_y=False)
    makers: list[Callable[[Array], None]] = [
        lambda place: add_person(world, place),
        lambda place: add_animal(world, place, span * log_uniform(rng, 0.12, 0.4)),
        lambda place: add_machine(world, place, span * log_uniform(rng, 0.2, 0.55)),
        lambda place: add_car(world, place * 1.3),
        lambda place: models.place(world, ("cars",), place, span * log_uniform(rng, 0.2, 0.5)),
        lambda place: models.place(
            world, ("monuments", "nature", "furniture"), place, span * log_uniform(rng, 0.1, 0.4)
        ),
    ]
    if rng.random() < 0.35:  # In a crowded yard, vehicles stand in each other's shadows.
        for index, place in enumerate(_random_positions(rng, rng.integers(2, 6), 0.1 * span)):
            place += np.array([-0.3 * index, rng.normal(0, 0.3) * (index > 0)]) * span
            if rng.random() < 0.65 or span < 6:
                add_machine(world, place, span * log_uniform(rng, 0.4, 0.7))
            else:
                add_car(world, place)
    else:
        for index, place in enumerate(_random_positions(rng, rng.integers(1, 7), 0.2 * span)):
            makers[rng.integers(len(makers))](place * (1 + index * 0.6))
    for place in _random_positions(rng, rng.integers(4), 0.9 * span):
        add_tree(world, place, log_uniform(rng, 0.4, 2.5), green, 4000, shrub=rng.random() < 0.4)
    # The camera stands towards +x, so that what is far away lies towards -x.
    for _ in range(rng.integers(4)):
        place = np.array([-rng.uniform(0, 2) * span - 7, rng.normal(0, span + 5)])
        add_building(world, place, (log_uniform(rng, 8, 25), 8, log_uniform(rng, 3, 10)), None)
    for _ in range(rng.integers(12)):
        place = np.array([-rng.uniform(1, 4) * span - 6, rng.normal(0, span + 6)])
        add_tree(world, place, log_uniform(rng, 2, 5), green, 1500)
    for add in (add_fence, add_colonnade):
        if rng.random() < 0.2:
            add(world, _random_positions(rng, 1, 0.5 * span)[0], span * 1.5)
    tilt = rng.uniform(62, 84) if rng.random() < 0.65 else rng.uniform(10, 62)
    return Layout(world, terrain, tilt, log_uniform(rng, 0.004, 0.015), 0.05 * span)


def _avenue(world: World, grounds: Grounds) -> Layout:
    """Look along a road, on which trees and houses at its side throw their shadows."""
    rng = world.rng
    span = log_uniform(rng, 9, 19)
    green = colour_from(rng, LEAVES)
    terrain = Terrain(rng, grounds, span, PAVING * 2 + GRASS + SOIL)
    _add_road(world, terrain, terrain.material(PAVING, rng.uniform(0.1, 0.7)), along_y=False)
    for side in (-1, 1):
        is_built_up = rng.random() < 0.35
        verge = side * rng.uniform(0.3, 0.6) * span
        for x in np.arange(-4 * span, 1.5 * span, rng.uniform(9, 16)):
            if is_built_up:
                add_building(world, (x, verge + side * 4), (9, 8, log_uniform(rng, 3, 7)), 0)
            elif rng.random() < 0.8:
                add_tree(world, (x, verge + rng.normal(0, 1)), log_uniform(rng, 2, 5), green, 1500)
    for place in _random_positions(rng, rng.integers(4), 0.3 * span):
        add_car(world, place * (4, 1) - (0.7 * span, 0), 0)
    tilt = rng.uniform(76, 86)
    turn = rng.normal(0, 0.15)
    return Layout(world, terrain, tilt, log_uniform(rng, 0.005, 0.02), 0.05 * span, turn)


def _crop(world: World, grounds: Grounds, models: Models) -> Layout:
    """Lay out crop plants and litter on soil, seen from above at close range."""
    rng = world.rng
    span = log_uniform(rng, 0.8, 3)
    green = colour_from(rng, LEAVES) * 1.5
    terrain = Terrain(rng, grounds, span, SOIL)
    add_litter(world, span, int(log_uniform(rng, 5, 350)), colour_from(rng, SOIL) * 1.3)
    radius = span * log_uniform(rng, 0.035, 0.25)
    variant = int(rng.integers(VARIANTS))
    count = min(log_uniform(rng, 0.04, 0.4) * (span / radius) ** 2, 110) + 2
    row_gap = radius * rng.uniform(4, 8) if radius < 0.1 * span else 1e-3
    for x, y in _random_positions(rng, count, 0.65 * span):
        place = (x, np.round(y / row_gap) * row_gap + rng.normal(0, radius / 4))
        add_herb(world, place, radius * log_uniform(rng, 0.6, 1.3), green, variant)
    specimen_count = value_or_zero(rng, int(rng.integers(12)), chance=0.4)
    for place in _random_positions(rng, specimen_count, 0.5 * span):
        add_specimen(world, place, span * log_uniform(rng, 0.04, 0.2))
    if rng.random() < 0.3:
        add_person(world, _random_positions(rng, 1, 0.9 * span)[0])
    return Layout(world, terrain, rng.uniform(0, 45) * rng.random(), log_uniform(rng, 0.004, 0.012))


def _still_life(world: World, grounds: Grounds, models: Models) -> Layout:
    """Lay out a few small objects on a table or on paper, often under a soft light."""
    rng = world.rng
    terrain = Terrain(rng, grounds, 1.0, SOIL + PAVING)
    if rng.random() < 0.55:  # Specimens are mostly shown on paper or on plain cloth.
        grey = cv2.transform(terrain.picture, np.full((3, 3), 1 / 3))
        grain = cv2.pow(grey / grey.mean(), log_uniform(rng, 0.01, 0.35))
        terrain.picture = grain * (
            random_tint(rng, log_uniform(rng, 0.02, 0.3)) * log_uniform(rng, 0.2, 0.8)
        )
    elif rng.random() < 0.6:
        setting = weighted_choice(rng, {"plain": 3, "ground": 2, "page": 1})
        terrain.picture = random_surface(rng, grounds, (SIDE, SIDE), setting)[0]
    count = rng.choice([1, 1, 1, 2, 3, 5, 9])
    for place in _random_positions(rng, count, 0.12 if count == 1 else 0.33):
        size = log_uniform(rng, 0.28, 0.85) / count**0.5
        if rng.random() < 0.7:
            add_specimen(world, place, size)
        else:
            models.place(world, ("food", "furniture", "monuments", "nature"), place, size)
    tilt = rng.uniform(0, 15) if rng.random() < 0.5 else rng.uniform(15, 70)
    return Layout(world, terrain, tilt, log_uniform(rng, 0.008, 0.3), 0.04)


def _monument(world: World, grounds: Grounds, models: Models) -> Layout:
    """Lay out the front of a building, an arcade or ruins, as a visitor sees them."""
    rng = world.rng
    span = log_uniform(rng, 6, 18)
    green = colour_from(rng, LEAVES)
    terrain = Terrain(rng, grounds, span, PAVING * 2 + SOIL * 2 + GRASS)
    kind = weighted_choice(rng, {"front": 5, "arcade": 2.5, "ruin": 2.5})
    if kind == "arcade":
        add_arcade(world, span)
        tilt = rng.uniform(82, 89)
        turn = rng.normal(0, 0.05)
        return Layout(world, terrain, tilt, log_uniform(rng, 0.004, 0.015), 0.15 * span, turn)
    if kind == "front":
        add_front(world, span)
    for place in _random_positions(
        rng, rng.integers(3, 9) if kind == "ruin" else rng.integers(3), span / 2
    ):
        add_ruin(world, place, span)
    for place in _random_positions(rng, rng.integers(4), 0.9 * span):
        add_tree(
            world, place, span * log_uniform(rng, 0.05, 0.2), green, 4000, shrub=rng.random() < 0.4
        )
    for place in _random_positions(rng, rng.integers(3), 0.5 * span):
        add_person(world, place)
    is_front = kind == "front"
    tilt = rng.uniform(74, 92) if is_front else rng.uniform(45, 85)
    aim = span * (rng.uniform(0.15, 0.3) if is_front else 0.05)
    return Layout(world, terrain, tilt, log_uniform(rng, 0.004, 0.015), aim)


def random_layout(rng: Rng, kind: str, grounds: Grounds, models: Models) -> Layout:
    """Build a random scene, and choose how the camera looks at it.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of all random choices.
    kind : str
        One of `KINDS`.
    grounds : Grounds
        The surfaces that the scene may use.
    models : Models
        The glTF models that the scene may use.

    Returns
    -------
    Layout
    """
    makers = {
        "town": _town,
        "wood": _wood,
        "street": _street,
        "crop": _crop,
        "still life": _still_life,
        "monument": _monument,
    }
    return makers[kind](World(rng), grounds, models)
