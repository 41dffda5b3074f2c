"""Build monuments as a visitor sees them: fronts with eaves and steps, arcades and ruins.

Each step, column and roof is an object of its own, so that their shadows count as cast ones. The
visitor stands towards +x.
"""

import numpy as np

from napari_deshadow.core.types import Array

from ..renderer.chance import log_uniform
from .buildings import add_pitched_roof
from .palettes import GLASS, PAVING, SOIL, WALLS, any_colour, colour_from
from .world import BOX, COARSE_BALL, DRUM, Finish, Mesh, Vector, World


class _Masonry:
    """Adds blocks of one stone, in the frame of the object that was begun last."""

    def __init__(self, world: World) -> None:
        rng = world.rng
        self._world = world
        self.colour = colour_from(rng, WALLS * 2 + SOIL + PAVING[1:])
        self.finish = Finish(log_uniform(rng, 0.1, 1.3), log_uniform(rng, 1.5, 8))

    def block(self, size: Vector, foot: Vector, mesh: Mesh = BOX) -> None:
        """Add a block whose underside has its middle at ``foot``."""
        self._world.begin_attached(self.finish)
        centre = np.add(foot, (0, 0, size[2] / 2))
        self._world.solid(mesh, size, centre, self.colour * log_uniform(self._world.rng, 0.9, 1.1))

    def opening(self, size: Vector, foot: Vector) -> None:
        """Add a door or a window to the last block. It is as dark as a shadow, and must stay so."""
        rng = self._world.rng
        colour: Vector = GLASS if rng.random() < 0.5 else any_colour(rng) * 0.2
        self._world.solid(BOX, size, np.add(foot, (0, 0, size[2] / 2)), colour)


def add_front(world: World, span: float) -> None:
    """Add a house or a temple, with steps, deep eaves and perhaps columns and side walls."""
    rng = world.rng
    walls = _Masonry(world)
    base = _Masonry(world)
    world.begin((-0.15 * span, 0), walls.finish, rng.normal(0, 0.45) + np.pi / 2 * rng.integers(2))
    side = span * rng.uniform(0.35, 0.8)
    height = span * rng.uniform(0.22, 0.45)
    rise = span * rng.uniform(0.012, 0.03)
    steps = int(rng.integers(8))
    for step in range(steps):
        reach = side * 1.15 + (steps - step) * rise * 3.4
        base.block((reach, reach, rise), (0, 0, step * rise))
    floor = steps * rise
    eaves = side * log_uniform(rng, 0.03, 0.22)

    walls.block((side, side, height), (0, 0, floor))
    width = side * rng.uniform(0.08, 0.2)
    tall = height * rng.uniform(0.3, 0.7)
    sill = floor + (height - tall) * rng.choice([0, 0.5])
    for along in np.linspace(-0.5, 0.5, rng.integers(3, 6))[1:-1] * side:
        walls.opening((side * 1.005, width, tall), (0, along, sill))
        walls.opening((width, side * 1.005, tall), (along, 0, sill))
    if rng.random() < 0.5:  # a cornice
        ledge = side * rng.uniform(1.03, 1.15)
        walls.block((ledge, ledge, height / 25), (0, 0, sill + tall))
    if rng.random() < 0.35:
        girth = side * rng.uniform(0.03, 0.08)
        mesh = (BOX, DRUM)[rng.integers(2)]
        eaves += 2 * girth
        rim = side / 2 + eaves - girth
        for along in np.linspace(-rim, rim, rng.integers(3, 8)):
            for foot in ((rim, along, floor), (along, -rim, floor)):
                walls.block((girth, girth, height), foot, mesh)
    for sign in rng.choice([-1, 1], rng.integers(3), replace=False):
        wing = span * rng.uniform(0.03, 0.4), span, height * rng.uniform(0.3, 1)
        base.block(wing, (0, sign * (side + span) / 2, 0))
    roof = side + 2 * eaves
    walls.block((roof, roof, height * rng.uniform(0.02, 0.12)), (0, 0, floor + height))
    if rng.random() < 0.7:
        add_pitched_roof(world, roof, roof, floor + height * 1.02)


def add_arcade(world: World, span: float) -> None:
    """Add a passage that runs away from the visitor, between piers and often under a roof."""
    rng = world.rng
    stone = _Masonry(world)
    world.begin((0, rng.normal(0, 0.08) * span), stone.finish, turn=0)
    half_width = span * rng.uniform(0.25, 0.5)
    height = span * rng.uniform(0.4, 0.9)
    girth = span * rng.uniform(0.04, 0.16)
    mesh = (BOX, DRUM)[rng.integers(2)]
    spacing = girth * rng.uniform(2, 4.5)
    walled = rng.choice([-1, 0, 0, 1])
    for sign in (-1, 1):
        if sign == walled:
            stone.block((9 * span, girth, height), (-2.5 * span, sign * half_width, 0))
            continue
        for x in np.arange(-7 * span, 2 * span, spacing):
            stone.block((girth, girth, height), (x, sign * half_width, 0), mesh)
        stone.block((9 * span, girth * 1.3, girth), (-2.5 * span, sign * half_width, height))
    if rng.random() < 0.65:
        stone.block((9 * span, 2 * half_width, girth), (-2.5 * span, 0, height))


def add_ruin(world: World, place: Array, span: float) -> None:
    """Add a broken wall, standing stones or boulders."""
    rng = world.rng
    stone = _Masonry(world)
    world.begin(place, stone.finish)
    size = span * np.array(
        [log_uniform(rng, 0.03, 0.2), log_uniform(rng, 0.03, 0.1), log_uniform(rng, 0.04, 0.3)]
    )
    mesh = (BOX, BOX, DRUM, COARSE_BALL)[rng.integers(4)]
    gap = rng.choice([1, 1, 2.2])
    for index in range(rng.integers(1, 7)):
        block_size = size * (1, rng.uniform(0.8, 1.6), rng.uniform(0.5, 1.2))
        sunk = block_size[2] / 4 if mesh is COARSE_BALL else 0.0
        stone.block(block_size, (index * gap * size[0], 0, -sunk), mesh)
