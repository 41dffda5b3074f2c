"""Build trees, shrubs, crops and litter."""

from functools import cache

import numpy as np

from napari_deshadow.core.types import Array

from ..renderer.chance import Rng, log_uniform, random_tint, weighted_choice
from .world import (
    COARSE_BALL,
    ROD,
    Finish,
    Mesh,
    Vector,
    World,
    join_meshes,
    normalise,
    stretch_between,
)

# The relative frequency of each kind of tree.
SPECIES = {"broad": 4.5, "dense": 4.0, "conifer": 1.5, "bare": 0.7}
# The number of different shapes of each species. Each shape is built once, and cached.
VARIANTS = 24
BARK = np.array([0.11, 0.085, 0.06])


def _leaves(rng: Rng, centres: Array, outward: Array, size: float) -> Mesh:
    """Return one triangle at each centre, which mostly faces outward."""
    normals = normalise(normalise(outward) + rng.normal(0, 0.33, centres.shape))
    first = normalise(np.cross(normals, rng.normal(size=centres.shape)))
    second = np.cross(normals, first)
    spokes = np.stack([first, 0.87 * second - first / 2, -0.87 * second - first / 2], axis=1)
    sizes = size * rng.uniform(0.6, 1.4, (len(centres), 1, 1))
    return Mesh.faceted(centres[:, None] + spokes * sizes)


@cache
def _crown(species: str, variant: int, count: int) -> tuple[Mesh, Mesh]:
    """Return the wood and about ``count`` leaves of a crown of radius 1 about the origin."""
    rng = np.random.default_rng([list(SPECIES).index(species), variant])
    directions = normalise(rng.normal(size=(count, 3)))
    leaf = rng.uniform(2.6, 4.0) / count**0.5
    if species == "conifer":
        height = rng.random(count) ** 1.5
        radius = (1 - height) * (0.75 + 0.15 * np.sin(height * 35)) * rng.uniform(0.7, 1.1, count)
        centres = np.c_[
            normalise(directions * (1, 1, 0))[:, :2] * radius[:, None], height * 2.8 - 0.8
        ]
        trunk = stretch_between(ROD, (0, 0, -0.8), (0, 0, 1.9), 0.07)
        return trunk, _leaves(rng, centres, centres * (1, 1, 0) + (0, 0, 0.5), leaf)

    boughs = normalise(rng.normal(size=(rng.integers(8, 18), 3)) + np.array([0, 0, 0.4]))
    boughs *= rng.uniform(0.5, 0.9, (len(boughs), 1)) * (1, 1, rng.uniform(0.6, 1.2))
    wood = [stretch_between(ROD, (0, 0, rng.uniform(-0.8, -0.2)), tip, 0.045) for tip in boughs]
    tufts = np.repeat(boughs, 5, axis=0) + rng.normal(0, 0.17, (5 * len(boughs), 3))
    if species == "bare":
        roots = np.repeat(boughs, 5, axis=0) * rng.uniform(0.6, 1, (len(tufts), 1))
        wood += [
            stretch_between(ROD, root, tip * 1.2, 0.018)
            for root, tip in zip(roots, tufts, strict=True)
        ]
        count //= 12
    directions = directions[:count]
    centres = tufts[rng.integers(len(tufts), size=count)] + directions * rng.uniform(0.1, 0.22)
    leaves = [_leaves(rng, centres, directions + centres + np.array([0, 0, 0.7]), leaf)]
    if species == "dense":
        leaves += [COARSE_BALL.transformed(np.eye(3) * 0.75, tip * 0.85) for tip in boughs]
    return join_meshes(wood), join_meshes(leaves)


def add_tree(
    world: World, place: Vector, radius: float, green: Array, leaves: int, *, shrub: bool = False
) -> None:
    """Add a tree with about this many leaves. A shrub has no trunk."""
    rng = world.rng
    world.begin(place, Finish(rng.uniform(0.2, 0.9), radius * 2, foliage=True))
    wood, crown = _crown(weighted_choice(rng, SPECIES), int(rng.integers(VARIANTS)), leaves)
    height = radius * (rng.uniform(0.3, 0.7) if shrub else rng.uniform(0.8, 2.1))
    bark = BARK * log_uniform(rng, 0.4, 2.5)
    shape = np.diag([1, 1, rng.uniform(0.8, 1.3)]) * radius
    world.limb((0, 0, 0), (0, 0, height), radius * 0.11, bark)
    world.add(wood.transformed(shape, (0, 0, height)), bark)
    colours = green * random_tint(rng, 0.1) * log_uniform(rng, 0.8, 1.3)
    colours = colours * np.exp(rng.normal(0, 0.12, (len(crown.corners), 1)))
    world.add(crown.transformed(shape, (0, 0, height)), colours)


def blade(root: Array, tip: Array, width: float, arch: float) -> Mesh:
    """Return a pointed leaf, folded along its rib. Width and arch are shares of its length."""
    along = np.linspace(0, 1, 9)[:, None]
    length = float(np.linalg.norm(tip - root))
    rib = root + along * (tip - root) + np.sin(np.pi * along) * (0, 0, arch * length)
    half_width = (np.sin(np.pi * along**0.8) + 0.02) * width * length
    side = normalise(np.cross(tip - root, (0, 0, 1)))
    strips = []
    for sign in (-1, 1):
        edge = rib + half_width * (sign * side + (0, 0, 0.2))
        strips.append(np.stack([rib[:-1], rib[1:], edge[1:]], axis=1))
        strips.append(np.stack([rib[:-1], edge[1:], edge[:-1]], axis=1))
    return Mesh.faceted(np.concatenate(strips))


@cache
def _herb(variant: int) -> Mesh:
    """Return a crop plant of radius 1: grassy, or bushy with short leaves."""
    rng = np.random.default_rng(variant)
    leaves = []
    bushy = variant % 2 == 1
    for _ in range(rng.integers(14, 40) if bushy else rng.integers(4, 11)):
        tip = rng.normal(0, 0.55, 3) * (1, 1, 0.4) + (0, 0, 0.8)
        if bushy:
            root = tip + normalise(rng.normal(size=3) * (1, 1, 0.4)) * rng.uniform(0.3, 0.55)
            leaves.append(blade(root, tip, rng.uniform(0.25, 0.4), 0.08))
        else:
            leaves.append(blade(tip * (0, 0, 0.3), tip * 1.3, rng.uniform(0.03, 0.12), 0.25))
    return join_meshes(leaves)


def add_herb(world: World, place: Vector, radius: float, green: Array, variant: int) -> None:
    """Add a crop plant. Plants of one variant look alike."""
    rng = world.rng
    mesh = _herb(variant)
    world.begin(place, Finish(0.3, radius * 3, rng.uniform(0, 0.1), foliage=True))
    # Each leaf has 32 triangles, which share one shade.
    shades = np.exp(rng.normal(0, 0.18, (len(mesh.corners) // 32, 1))).repeat(32, axis=0)
    world.add(mesh, green * shades, radius)


def add_litter(world: World, span: float, count: int, colour: Array) -> None:
    """Strew straws and clods. They belong to the ground, so that their tiny shadows stay."""
    rng = world.rng
    length = span * log_uniform(world.rng, 0.02, 0.15)
    for x, y in rng.uniform(-0.7, 0.7, (count, 2)) * span:
        start = np.array([x, y, span * 0.001])
        shade = colour * log_uniform(rng, 0.5, 2)
        end = start + rng.normal(0, length, 3) * (1, 1, 0.01)
        if rng.random() < 0.7:
            world.limb(start, end, span * log_uniform(rng, 0.002, 0.008), shade)
        else:
            world.solid(COARSE_BALL, rng.uniform(0.003, 0.02, 3) * span, start, shade)
