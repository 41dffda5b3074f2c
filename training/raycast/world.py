"""Hold the triangles of a scene, grouped into objects. Lengths are in metres, and z is up."""

from dataclasses import dataclass

import numpy as np
import trimesh

from napari_deshadow.core.types import Array

from ..renderer.chance import Rng

Vector = tuple[float, ...] | Array
GROUND = 0
"""The number of the object that is the ground."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles, with a normal at each corner."""

    corners: Array
    """(N, 3, 3): the (x, y, z) of the three corners of each triangle."""
    normals: Array
    """(N, 3, 3). They need not have unit length, and may point to either side."""

    @classmethod
    def faceted(cls, corners: Array) -> "Mesh":
        """Return a mesh whose faces are shaded flat."""
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        return cls(corners, np.repeat(normals[:, None], 3, axis=1))

    def transformed(self, matrix: Array, shift: Vector = (0, 0, 0)) -> "Mesh":
        """Return the mesh with every corner ``p`` moved to ``p @ matrix + shift``."""
        corners = self.corners.reshape(-1, 3) @ matrix + shift
        normals = self.normals.reshape(-1, 3) @ np.linalg.inv(matrix).T
        return Mesh(corners.reshape(-1, 3, 3), normals.reshape(-1, 3, 3))


def _rounded(corners: Array, axes: Vector) -> Mesh:
    """Return a mesh about the origin whose faces along ``axes`` are shaded smoothly."""
    flat = Mesh.faceted(corners).normals
    is_cap = np.abs(flat * axes).sum(axis=2, keepdims=True) < 1e-9
    return Mesh(corners, np.where(is_cap, flat, corners * axes))


# Each of these solids fills the unit cube about the origin.
BOX = Mesh.faceted(np.array(trimesh.creation.box().triangles))
BALL = _rounded(np.array(trimesh.creation.icosphere(2, 0.5).triangles), (1, 1, 1))
COARSE_BALL = _rounded(np.array(trimesh.creation.icosphere(1, 0.5).triangles), (1, 1, 1))
ROD = _rounded(np.array(trimesh.creation.cylinder(0.5, 1, sections=5).triangles), (1, 1, 0))
DRUM = _rounded(np.array(trimesh.creation.cylinder(0.5, 1, sections=28).triangles), (1, 1, 0))


@dataclass(frozen=True)
class Finish:
    """What an object's surface is like, apart from its colour."""

    texture: float = 0.5
    """The exponent of the scanned texture that multiplies its colour. 0 is plain."""
    grain: float = 3.0
    """The length over which that texture repeats."""
    gloss: float = 0.0
    """The strength of its highlights."""
    foliage: bool = False
    """Whether it is made of leaves, which let some light through."""


class World:
    """A scene under construction. Parts are added to the object that was begun last.

    Only a shadow that one object casts on another counts as a cast shadow.
    """

    def __init__(self, rng: Rng) -> None:
        self.rng = rng
        self.finishes: list[Finish] = []
        self.meshes: list[Mesh] = []
        self.colours: list[Array] = []
        self.owners: list[Array] = []
        self.begin((0, 0), Finish(), turn=0)

    def begin(self, place: Vector, finish: Finish, turn: float | None = None) -> None:
        """Start an object at (x, y) or (x, y, z), turned by an angle that is random by default."""
        angle = self.rng.uniform(0, 2 * np.pi) if turn is None else turn
        cos = np.cos(angle)
        sin = np.sin(angle)
        self._rotation = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        self._origin = np.append(place, 0)[:3]
        self.finishes.append(finish)

    def begin_attached(self, finish: Finish) -> None:
        """Start an object in the last one's frame, such as a chimney on a roof."""
        self.finishes.append(finish)

    def add(self, mesh: Mesh, colour: Vector, scale: float = 1.0) -> None:
        """Add a mesh with one (3,) linear colour, or with (N, 3) colours for its triangles."""
        count = len(mesh.corners)
        self.meshes.append(mesh.transformed(self._rotation * scale, self._origin))
        self.colours.append(np.broadcast_to(colour, (count, 3)))
        self.owners.append(np.full(count, len(self.finishes) - 1))

    def solid(self, mesh: Mesh, size: Vector, centre: Vector, colour: Vector) -> None:
        """Add a unit solid, stretched to ``size``."""
        self.add(mesh.transformed(np.diag(size), centre), colour)

    def limb(
        self, start: Vector, end: Vector, width: float, colour: Vector, mesh: Mesh = ROD
    ) -> None:
        """Add a unit solid, stretched from one point to another."""
        self.add(stretch_between(mesh, start, end, width), colour)


def stretch_between(mesh: Mesh, start: Vector, end: Vector, width: float) -> Mesh:
    """Return a unit solid whose z axis runs from ``start`` to ``end``."""
    axis = np.subtract(end, start) + 1e-6
    first = np.array([axis[1] - 0.3 * axis[2], -axis[0], 0.3 * axis[0]])
    # This is the cross product of `axis` and `first`.
    second = axis[[1, 2, 0]] * first[[2, 0, 1]] - axis[[2, 0, 1]] * first[[1, 2, 0]]
    frame = np.array([normalise(first) * width, normalise(second) * width, axis])
    return mesh.transformed(frame, np.add(start, end) / 2)


def join_meshes(meshes: list[Mesh]) -> Mesh:
    """Return one mesh that holds the triangles of several."""
    corners = np.concatenate([mesh.corners for mesh in meshes])
    return Mesh(corners, np.concatenate([mesh.normals for mesh in meshes]))


def normalise(vectors: Array) -> Array:
    """Return (..., 3) vectors scaled to a length of 1."""
    lengths = np.sqrt(np.einsum("...i,...i", vectors, vectors))
    return np.asarray(vectors / (lengths[..., None] + 1e-20))
