"""Build vehicles, people, animals and specimens from simple solids."""

import numpy as np

from ..renderer.chance import log_uniform, value_or_zero, weighted_choice
from .palettes import COATS, GLASS, LEAVES, PAINTS, RUBBER, any_colour, colour_from
from .plants import blade
from .world import BALL, BOX, COARSE_BALL, DRUM, Finish, Mesh, Vector, World

# The relative frequency of each kind of small object.
SPECIMENS = {"stone": 3.0, "tin": 2.0, "leaf": 2.5, "insect": 2.0, "bolt": 1.0}
# Corners pushed towards those of the cube give a car's rounded box.
_SHELL = Mesh(np.sign(BALL.corners) * np.abs(2 * BALL.corners) ** 0.4 / 2, BALL.normals**3)


def add_car(world: World, place: Vector, turn: float | None = None) -> None:
    """Add a car or a van."""
    rng = world.rng
    world.begin(place, Finish(0.1, 4, rng.uniform(0.1, 0.6)), turn)
    paint = colour_from(rng, PAINTS, 0.04)
    length = rng.uniform(3.8, 5.2)
    cabin = length * rng.uniform(0.55, 0.8)
    world.solid(_SHELL, (length, 1.85, 0.8), (0, 0, 0.62), paint)
    world.solid(_SHELL, (cabin, 1.65, 0.9), (-0.25, 0, 1.02), GLASS)
    world.solid(_SHELL, (cabin * 0.68, 1.45, 0.25), (-0.3, 0, 1.42), paint)
    trim = RUBBER if rng.random() < 0.6 else paint
    for side in (-1, 1):
        world.solid(_SHELL, (0.3, 1.7, 0.25), (side * 0.46 * length, 0, 0.38), trim)
        for y in (-0.6, 0.6):
            world.solid(BALL, (0.2, 0.4, 0.18), (side * 0.47 * length, y, 0.72), any_colour(rng))
    for x in (-0.3 * length, 0.3 * length):
        world.limb((x, -0.94, 0.33), (x, 0.94, 0.33), 0.38, (0.3, 0.3, 0.3), DRUM)
        world.limb((x, -0.92, 0.33), (x, 0.92, 0.33), 0.66, RUBBER, DRUM)


def add_machine(world: World, place: Vector, size: float) -> None:
    """Add a jumble of bars, plates and wheels, such as a tractor, a cart or an aircraft."""
    rng = world.rng
    world.begin(place, Finish(rng.uniform(0.1, 0.8), size, rng.uniform(0, 0.5)))
    colours = [colour_from(rng, PAINTS)] * 3 + [any_colour(rng), np.array(RUBBER) * 2]
    for _ in range(rng.integers(8, 30)):
        centre = (rng.uniform(-1, 1, 3) * (0.42, 0.17, 0.16) + (0, 0, 0.33)) * size
        colour = colours[rng.integers(len(colours))]
        if rng.random() < 0.4:
            end = centre + rng.normal(0, 0.17, 3) * size
            world.limb(centre, np.abs(end) * (*np.sign(end[:2]), 1), 0.018 * size, colour)
        else:
            mesh = (BOX, _SHELL, BALL)[rng.integers(3)]
            world.solid(mesh, rng.uniform(0.03, 0.3, 3) * (1.8, 1, 0.8) * size, centre, colour)
    if rng.random() < 0.2:
        world.solid(_SHELL, np.array([0.25, 1.3, 0.025]) * size, (0, 0, 0.3 * size), colours[0])
    for x in (-0.3 * size, 0.3 * size):
        radius = rng.uniform(0.06, 0.2) * size
        for y in (-0.2 * size, 0.2 * size):
            world.limb((x, y, radius), (x, y * 1.4, radius), 2 * radius, RUBBER, DRUM)
            world.limb((x, y, radius), (x, y * 1.43, radius), radius, colours[0], DRUM)


def add_person(world: World, place: Vector) -> None:
    """Add someone who stands or walks."""
    rng = world.rng
    world.begin(place, Finish(rng.uniform(0.2, 0.9), 1.5))
    shirt = any_colour(rng)
    trousers = any_colour(rng) * 0.5
    skin = np.array([0.45, 0.27, 0.19]) * log_uniform(rng, 0.15, 1.2)
    world.solid(_SHELL, (0.25, 0.42, 0.66), (0, 0, 1.2), shirt)
    world.solid(BALL, (0.22, 0.19, 0.26), (0, 0, 1.66), skin)
    for side in (-1, 1):
        knee = (rng.normal(0.05, 0.12), side * 0.12, 0.5)
        world.limb((0, side * 0.1, 0.98), knee, 0.19, trousers)
        world.limb(knee, (rng.normal(0, 0.22), side * 0.14, 0), 0.14, trousers)
        hand = rng.normal(0, 0.18, 3) + np.array([0.1, side * 0.34, 0.95])
        world.limb((0, side * 0.23, 1.46), hand, 0.1, shirt)


def add_animal(world: World, place: Vector, size: float) -> None:
    """Add a beast on four legs, or a bird on two."""
    rng = world.rng
    coat = colour_from(world.rng, COATS)
    world.begin(place, Finish(rng.uniform(0.5, 1.4), size * log_uniform(rng, 0.4, 2), 0.03))
    is_bird = rng.random() < 0.4
    height = rng.uniform(0.35, 0.65)
    girth = rng.uniform(0.3, 0.5)
    head = np.array([rng.uniform(0.45, 0.7), rng.normal(0, 0.1), height + rng.uniform(-0.1, 0.6)])
    for x in (-0.15, 0.15):
        body = np.array([0.7, girth, girth * rng.uniform(1, 1.3)])
        world.solid(BALL, body * size, (x * size, 0, height * size), coat)
    world.limb((0.3 * size, 0, height * size), head * size, size * (0.08 if is_bird else 0.2), coat)
    world.solid(
        BALL, np.array([0.28, 0.15, 0.16]) * size, head * size, coat * log_uniform(rng, 0.5, 2)
    )
    for x in (0,) if is_bird else (-0.33, 0.3):
        for y in (-0.1, 0.1):
            foot = np.array([x + rng.normal(0, 0.08), y, 0])
            hip = np.array([x, y, height])
            world.limb(foot * size, hip * size, size * (0.025 if is_bird else 0.1), coat)
    if is_bird and rng.random() < 0.4:
        for side in (-1, 1):
            root = np.array([0.1, 0, height])
            tip = np.array([0, side * 0.9, height + 0.4])
            world.add(blade(root, tip, 0.2, 0.1), coat, size)


def _stone(world: World, size: float) -> None:
    """Add one lump, or a few that touch."""
    rng = world.rng
    colour = any_colour(world.rng)
    for index in range(rng.choice([1, 1, 2, 4])):
        axes = rng.uniform(0.3, 1, 3) * size
        scatter = 0.25 * size if index > 0 else 0.0
        centre = np.append(rng.normal(0, scatter, 2), axes[2] * 0.42)
        bumps = np.sin(BALL.corners @ rng.normal(0, 5, (3, 4))).sum(axis=2, keepdims=True)
        lump = Mesh(BALL.corners * (1 + bumps * rng.uniform(0, 0.07)), BALL.normals)
        world.solid(lump, axes, centre, colour)


def _insect(world: World, size: float) -> None:
    """Add a body in three parts, with eight jointed legs."""
    rng = world.rng
    colour = colour_from(world.rng, COATS[:2]) * log_uniform(world.rng, 0.7, 2.5)
    height = size * log_uniform(rng, 0.06, 0.3)
    girth = rng.uniform(0.13, 0.3)
    for x, length in ((-0.15, rng.uniform(0.3, 0.6)), (0.12, 0.2), (0.26, 0.11)):
        axes = np.array([length, min(girth, length), min(girth, length) * 0.7]) * size
        world.solid(BALL, axes, (x * size, 0, height), colour)
    reach = rng.uniform(0.2, 0.45) * size
    width = log_uniform(rng, 0.01, 0.028) * size
    for angle in np.outer([-1, 1], np.linspace(0.4, 2.6, 4)).ravel():
        hip = np.array([0.1 * size, 0, height])
        bend = angle + rng.normal(0, 0.4)
        knee = hip + reach * np.array([np.cos(angle), np.sin(angle), rng.uniform(0, 0.4)])
        foot = (knee + reach * np.array([np.cos(bend), np.sin(bend), 0])) * (1, 1, 0)
        world.limb(hip, knee, width, colour)
        world.limb(knee, foot, width * 0.7, colour)


def add_specimen(world: World, place: Vector, size: float, kind: str | None = None) -> None:
    """Add one of `SPECIMENS`, at random by default."""
    rng = world.rng
    kind = kind or weighted_choice(rng, SPECIMENS)
    texture = value_or_zero(rng, rng.uniform(0.3, 1.4), chance=0.8)
    gloss = value_or_zero(rng, log_uniform(rng, 0.03, 0.8), chance=0.5)
    world.begin(place, Finish(texture, size * log_uniform(rng, 0.7, 4), gloss))
    if kind == "stone":
        _stone(world, size)
    elif kind == "insect":
        _insect(world, size)
    elif kind == "leaf":
        root = np.array([-0.6, 0, 0.02])
        tip = np.array([0.6, 0, rng.uniform(0.02, 0.2)])
        leaf = blade(root, tip, rng.uniform(0.15, 0.35), rng.uniform(0, 0.08))
        world.add(leaf, colour_from(rng, LEAVES, 0.2), size)
    elif kind == "tin":
        mesh = (DRUM, DRUM, BOX, _SHELL)[rng.integers(4)]
        height = size * log_uniform(rng, 0.08, 1)
        world.solid(mesh, (size * 0.8, size * 0.8, height), (0, 0, height / 2), any_colour(rng))
        world.solid(mesh, (size * 0.7, size * 0.7, size / 50), (0, 0, height), any_colour(rng))
    else:
        colour = any_colour(rng)
        girth = size * rng.uniform(0.1, 0.25)
        world.limb((-size / 2, 0, girth / 2), (size / 2, 0, girth), girth, colour, DRUM)
        world.solid(COARSE_BALL, (girth, 2 * girth, 2 * girth), (size / 2, 0, girth), colour)
