"""Build houses, halls, colonnades, fences and poles from simple solids."""

import numpy as np

from ..renderer.chance import log_uniform, value_or_zero
from .palettes import GLASS, ROOFS, WALLS, any_colour, colour_from
from .world import BOX, DRUM, Finish, Mesh, Vector, World

# The height of a storey, in metres.
STOREY = 3.0
# The triangles of a pitched roof. Points 0 to 3 are the eaves, and 4 and 5 end the ridge.
ROOF_FACES = [(0, 1, 5), (0, 5, 4), (2, 3, 4), (2, 4, 5), (1, 2, 5), (3, 0, 4)]


def _windows(world: World, width: float, depth: float, height: float) -> None:
    """Add rows of windows, as boxes that pass through the building and show on both sides."""
    rng = world.rng
    gap = rng.uniform(2.5, 5)
    tall = rng.uniform(0.9, 1.8)
    for z in np.arange(1.6, height - 0.8, STOREY)[:4]:
        for x in np.arange(1.5 - width / 2, width / 2 - 1, gap)[:8]:
            world.solid(BOX, (1.2, depth + 0.06, tall), (x, 0, z), GLASS)
        for y in np.arange(1.5 - depth / 2, depth / 2 - 1, gap)[:4]:
            world.solid(BOX, (width + 0.06, 1.2, tall), (0, y, z), GLASS)


def add_pitched_roof(world: World, width: float, depth: float, height: float) -> float:
    """Add a gabled or hipped roof, often ribbed, and return the height of its ridge."""
    rng = world.rng
    colour = colour_from(world.rng, ROOFS, 0.05)
    world.begin_attached(Finish(rng.uniform(0.1, 0.8), log_uniform(rng, 4, 25)))
    x = width / 2 + 0.4
    y = depth / 2 + 0.4
    hip = value_or_zero(rng, min(x, y) * 0.8, chance=0.4)
    ridge = height + depth * rng.uniform(0.08, 0.4)
    eaves = [(-x, -y, height), (x, -y, height), (x, y, height), (-x, y, height)]
    points = np.array([*eaves, (hip - x, 0, ridge), (x - hip, 0, ridge)])
    world.add(Mesh.faceted(points[np.array(ROOF_FACES)]), colour)
    if not hip and rng.random() < 0.6:
        rib = colour * log_uniform(rng, 0.5, 1.5)
        for share in np.linspace(0, 1, rng.integers(4, 10)):
            for side in (-1, 1):
                centre = (0, side * y * share, ridge + (height - ridge) * share)
                world.solid(BOX, (2 * x, 0.15, 0.12), centre, rib)
    return ridge


def add_building(world: World, place: Vector, size: Vector, turn: float | None) -> None:
    """Add a building of a (width, depth, height), with chimneys or boxes on its roof."""
    rng = world.rng
    (width, depth, height) = size
    world.begin(place, Finish(rng.uniform(0.1, 0.8), log_uniform(rng, 4, 25)), turn)
    wall = colour_from(rng, WALLS)
    world.solid(BOX, size, (0, 0, height / 2), wall)
    _windows(world, width, depth, height)
    if rng.random() < 0.55 and depth < 20:
        ridge = add_pitched_roof(world, width, depth, height)
        for _ in range(rng.integers(3)):
            world.begin_attached(Finish())
            world.solid(BOX, (0.6, 0.6, 2), (rng.uniform(-0.3, 0.3) * width, 0.5, ridge), wall)
        return
    world.solid(BOX, (width - 0.5, depth - 0.5, 0.1), (0, 0, height), colour_from(rng, ROOFS, 0.05))
    for _ in range(rng.integers(9)):
        x, y = rng.uniform(-0.36, 0.36, 2) * (width, depth)
        world.begin_attached(Finish(0.2))
        if rng.random() < 0.35:  # A solar panel or a patch of felt is as dark as a shadow.
            panel = (rng.uniform(0.1, 0.3) * width, rng.uniform(0.1, 0.3) * depth, 0.2)
            world.solid(BOX, panel, (x, y, height), np.multiply(GLASS, log_uniform(rng, 0.8, 3)))
        else:
            box = rng.uniform(0.7, 2.5, 3)
            if rng.random() < 0.15:
                box *= 3
            world.solid(BOX, box, (x, y, height + box[2] / 2), colour_from(rng, ROOFS, 0.05))


def add_fence(world: World, place: Vector, length: float, turn: float | None = None) -> None:
    """Add a row of posts with rails, or a solid wall."""
    rng = world.rng
    colour = any_colour(world.rng)
    world.begin(place, Finish(rng.uniform(0.2, 1)), turn)
    height = log_uniform(rng, 0.8, 2.5)
    if rng.random() < 0.35:
        world.solid(BOX, (length, 0.3, height), (0, 0, height / 2), colour)
        return
    for x in np.linspace(-0.5, 0.5, rng.integers(5, 25)) * length:
        world.solid(BOX, (0.12, 0.12, height), (x, 0, height / 2), colour)
    for z in (0.5 * height, 0.9 * height):
        world.solid(BOX, (length, 0.05, 0.12), (0, 0, z), colour)


def add_colonnade(world: World, place: Vector, length: float) -> None:
    """Add a row of columns under a beam."""
    rng = world.rng
    colour = colour_from(world.rng, WALLS)
    world.begin(place, Finish(rng.uniform(0.3, 1)))
    height = rng.uniform(2.5, 5)
    girth = rng.uniform(0.3, 0.9)
    mesh = (BOX, DRUM)[rng.integers(2)]
    for x in np.arange(-length / 2, length / 2, girth * rng.uniform(2, 4)):
        world.solid(mesh, (girth, girth, height), (x, 0, height / 2), colour)
    world.solid(BOX, (length, girth * rng.uniform(1, 5), girth), (0, 0, height), colour)


def add_pole(world: World, place: Vector) -> None:
    """Add a lamp post or a sign."""
    rng = world.rng
    height = log_uniform(world.rng, 2.5, 11)
    world.begin(place, Finish(0.2))
    world.limb((0, 0, 0), (0, 0, height), rng.uniform(0.1, 0.3), any_colour(rng))
    world.solid(
        BOX, (rng.uniform(0.5, 2), 0.1, log_uniform(rng, 0.1, 1)), (0, 0, height), any_colour(rng)
    )
