"""Ray-cast a layout with Embree, into buffers that can be lit in many ways."""

import io
from dataclasses import dataclass, fields
from pathlib import Path

import cv2
import numpy as np
from embreex import mesh_construction, rtcore_scene

from napari_deshadow.core.types import Array
from napari_deshadow.io.atomic import write_bytes

from ..renderer.chance import Rng, Size, log_uniform, weighted_choice
from ..renderer.grounds import Grounds
from .layouts import AERIAL, KINDS, Layout, random_layout
from .models import Models
from .terrain import scanned_texture
from .world import GROUND, Mesh, join_meshes, normalise

# The default (width, height) of the grid of camera rays.
SIZE = (480, 360)
SKY = -1
"""The object number of pixels that show the sky."""
# Rays start this many spans above a surface, so that they do not hit it. A span is the width of
# the view where the camera is aimed.
CLEARANCE = 4e-4
# This many rays sample the sky, at every second row and column.
SKY_RAYS = 4
# The side of an object's texture, in pixels.
TEXTURE_SIDE = 256
# The share of the sunlight that shows on the back of a leaf.
LEAF_TRANSMISSION = 0.3
# A view is drawn again if one object fills more of it than this, or the ground fills less.
MAX_OBJECT_SHARE = 0.55
MIN_GROUND_SHARE = 0.08


@dataclass(frozen=True, eq=False)
class Buffers:
    """What a camera sees of a scene, before the light has a colour or a strength.

    Sunlight is a share of what level, open ground receives. The cache files use the fields' names.
    """

    albedo: Array
    """(h, w, 3): the linear reflectance."""
    sun: Array
    """(h, w): the sunlight that arrives."""
    blocked: Array
    """(h, w): the sunlight that would arrive too, if no other object were in its way."""
    hidden: Array
    """(h, w): the share of the sun's disc that other objects hide."""
    sky: Array
    """(h, w): the share of the sky that is open."""
    bounce: Array
    """(h, w, 3): the sunlight that other surfaces reflect here."""
    objects: Array
    """(h, w) int16: the number of the object that is seen, `GROUND` or `SKY`."""
    kind: Array
    """The scene's index in `KINDS`, as an array with no axes."""

    @property
    def name(self) -> str:
        """The kind of scene."""
        return list(KINDS)[int(self.kind)]

    def save(self, path: Path) -> None:
        """Write the buffers to a cache file, which appears whole or not at all."""
        file = io.BytesIO()
        np.savez(file, **vars(self))
        write_bytes(path, file.getvalue(), overwrite=True)

    @classmethod
    def load(cls, path: Path) -> "Buffers":
        """Read what `save` wrote."""
        with np.load(path) as file:
            return cls(*(file[field.name] for field in fields(cls)))


class _Tracer:
    """Casts rays at a layout's triangles, in units of its span. The first two are the ground."""

    def __init__(self, layout: Layout) -> None:
        world = layout.world
        square = np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)]) * 25.0
        ground = Mesh.faceted(square[np.array([(0, 1, 2), (0, 2, 3)])] * layout.terrain.span)
        mesh = join_meshes([ground, *world.meshes])
        ground_colours = np.tile(cv2.mean(layout.terrain.picture)[:3], (2, 1))
        self.colours = np.concatenate([ground_colours, *world.colours], dtype=np.float32)
        self.owners = np.concatenate([[GROUND] * 2, *world.owners])
        self.normals = mesh.normals.astype(np.float32)
        self._scene = rtcore_scene.EmbreeScene()
        corners = (mesh.corners / layout.terrain.span).astype(np.float32)
        mesh_construction.TriangleMesh(self._scene, corners)

    def hits(self, starts: Array, directions: Array, details: bool = False) -> Array:
        """Return the triangle that each ray meets or -1, or with ``details`` Embree's record."""
        parts = np.broadcast_arrays(starts, directions)
        rays = [np.ascontiguousarray(part, np.float32) for part in parts]
        return self._scene.run(*rays, output=1 if details else None)


@dataclass(frozen=True, eq=False)
class _Surfaces:
    """What each of the N = h * w pixels shows."""

    rays: Array
    """(N, 3): the unit direction from the camera."""
    points: Array
    """(N, 3): where the ray hits, in spans."""
    normals: Array
    """(N, 3): the unit normal there, on the camera's side."""
    triangles: Array
    """(N,): the index of the triangle, which is 0 for the sky."""
    objects: Array
    """(N,): the number of the object, `GROUND` or `SKY`."""


def _cast_camera_rays(
    rng: Rng, layout: Layout, tracer: _Tracer, size: Size, aerial: bool
) -> _Surfaces:
    """Cast the camera's rays. The view is one span wide where the camera is aimed."""
    tilt = np.radians(layout.tilt)
    turn = rng.uniform(0, 2 * np.pi) if layout.tilt < 60 else rng.normal(0, 0.4)
    turn = turn if layout.turn is None else layout.turn
    back = np.array([np.sin(tilt) * np.cos(turn), np.sin(tilt) * np.sin(turn), np.cos(tilt)])
    right = np.array([-np.sin(turn), np.cos(turn), 0])
    distance = log_uniform(rng, 1.2, 8) if aerial else log_uniform(rng, 1, 2.5)
    rows, columns = np.indices(size[::-1], np.float32).reshape(2, -1)
    screen = np.column_stack([columns - size[0] / 2, rows - size[1] / 2, np.ones_like(rows)])
    axes = np.array([right / size[0], np.cross(right, back) / size[0], -back * distance])
    rays = normalise(screen @ axes.astype(np.float32))
    eye = (back * distance + (0, 0, layout.aim / layout.terrain.span)).astype(np.float32)

    hit = tracer.hits(eye, rays, details=True)
    missed = hit["primID"] < 0
    triangles = np.maximum(hit["primID"], 0)
    points = eye + rays * np.where(missed, np.float32(1), hit["tfar"])[:, None]
    # Interpolate the corners' normals with the hit's barycentric coordinates.
    shares = np.column_stack([1 - hit["u"] - hit["v"], hit["u"], hit["v"]])
    shares[missed] = 1
    normals = normalise(np.einsum("nk,nki->ni", shares, tracer.normals.take(triangles, axis=0)))
    normals[np.einsum("ni,ni->n", normals, rays) > 0] *= -1
    objects = np.where(missed, SKY, tracer.owners.take(triangles))
    return _Surfaces(rays, points, normals, triangles, objects)


def _sample(picture: Array, places: Array, size: Size) -> Array:
    """Return the (h, w, 3) colours at (h * w, 2) places of a picture that repeats mirrored."""
    places = np.clip(places, -3e4, 3e4).astype(np.float32).reshape(size[1], size[0], 2)
    return cv2.remap(picture, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)


def _albedo(
    rng: Rng, layout: Layout, tracer: _Tracer, seen: _Surfaces, grounds: Grounds, size: Size
) -> Array:
    """Return the (h, w, 3) reflectance. Each object takes its own part of a few textures."""
    finishes = layout.world.finishes
    span = layout.terrain.span
    textures = [scanned_texture(rng, grounds, TEXTURE_SIDE) for _ in range(3)]
    if span < 20:  # A photo gives near objects labels, seams and dark parts.
        logs = cv2.log(grounds.photo(rng, (TEXTURE_SIDE, TEXTURE_SIDE)) + np.float32(0.02))
        textures[0] = logs - logs.mean(axis=(0, 1))
    zooms = np.array([TEXTURE_SIDE * span / finish.grain for finish in finishes], np.float32)
    shifts = rng.uniform(0, 6 * TEXTURE_SIDE, (len(finishes), 2)).astype(np.float32)
    # Project the textures obliquely, so that they vary on walls as well as on roofs.
    projection = np.array([[1, 0], [0, 1], [0.7, -0.7]], np.float32)
    places = seen.points @ projection * zooms[seen.objects, None] + shifts[seen.objects]
    strengths = np.array([finish.texture for finish in finishes], np.float32)[seen.objects]
    shape = size[::-1]
    texture = _sample(np.hstack(textures), places, size) * strengths.reshape(*shape, 1)
    albedo = tracer.colours.take(seen.triangles, axis=0).reshape(*shape, 3) * cv2.exp(texture)

    ground = _sample(
        layout.terrain.picture, layout.terrain.to_pixels(seen.points[:, :2] * span), size
    )
    np.copyto(albedo, ground, where=(seen.triangles < 2).reshape(*shape, 1))
    return np.minimum(albedo, 0.9)


def _guided_smooth(field: Array, guide: Array, reaches: tuple[int, ...]) -> Array:
    """Average an (h, w, C) field among neighbours whose (h, w, 4) guides are alike.

    This is a separable joint bilateral filter, with one pass for each distance in ``reaches``. It
    removes the noise of sampling with few rays.
    """
    for reach in reaches:
        for axis in (0, 1):
            total = field.copy()
            weight = np.ones_like(field[..., :1])
            for shift in (-reach, reach):
                index = np.clip(np.arange(field.shape[axis]) + shift, 0, field.shape[axis] - 1)
                difference = cv2.transform(
                    cv2.absdiff(guide.take(index, axis), guide), np.ones((1, 4))
                )
                similarity = cv2.exp(difference * -4)[..., None]
                total += similarity * field.take(index, axis)
                weight += similarity
            field = total / weight
    return field


def _visibility(
    rng: Rng, tracer: _Tracer, seen: _Surfaces, starts: Array, sun: Array, radius: float
) -> Array:
    """Return the (N, 2) shares of the source that are open, and that other objects hide."""
    samples = int(np.clip(radius * 70, 1, 5))
    counts = np.zeros((len(starts), 2), np.float32)
    for _ in range(samples):
        directions = sun + rng.standard_normal(starts.shape, np.float32) * np.float32(radius / 2)
        first = tracer.hits(starts, directions)
        counts[:, 0] += first < 0
        counts[:, 1] += (first >= 0) & (tracer.owners.take(first) != seen.objects)
    return counts / samples


def _surroundings(rng: Rng, tracer: _Tracer, starts: Array, normals: Array, sun: Array) -> Array:
    """Return (N, 4): the share of open sky, and the colour of the sunlight that bounces back."""
    total = np.zeros((len(starts), 4), np.float32)
    lit_colours = tracer.colours * np.abs(normalise(tracer.normals[:, 0]) @ sun)[:, None] / sun[2]
    # The last row serves the rays that meet nothing. About half of what others meet is in shade.
    table = np.vstack([np.pad(lit_colours / 2, ((0, 0), (1, 0))), [1, 0, 0, 0]]).astype(np.float32)
    for _ in range(SKY_RAYS):
        directions = normals + normalise(rng.standard_normal(starts.shape, np.float32))
        total += table.take(tracer.hits(starts, directions), axis=0)
    return total / SKY_RAYS


def cast_scene(
    rng: Rng, grounds: Grounds, models: Models, size: Size = SIZE, kind: str | None = None
) -> Buffers:
    """Build a random scene, and find the light that reaches each pixel of a random view.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of all random choices.
    grounds : Grounds
        The surfaces that the scene may use.
    models : Models
        The glTF models that the scene may use.
    size : (width, height)
        The size of the view, in pixels. Both must be even.
    kind : str, optional
        One of `KINDS`. By default it is random.

    Returns
    -------
    Buffers
    """
    kind = kind or weighted_choice(rng, KINDS)
    shape = size[::-1]
    while True:
        layout = random_layout(rng, kind, grounds, models)
        tracer = _Tracer(layout)
        seen = _cast_camera_rays(rng, layout, tracer, size, kind in AERIAL)
        areas = np.bincount(np.maximum(seen.objects, GROUND), minlength=2) / len(seen.objects)
        if areas[1:].max() < MAX_OBJECT_SHARE and areas[GROUND] > MIN_GROUND_SHARE:
            break
    albedo = _albedo(rng, layout, tracer, seen, grounds, size)
    elevation = np.radians(rng.uniform(22, 68))
    azimuth = rng.uniform(0, 2 * np.pi)
    if layout.tilt > 70 and rng.random() < 0.6:  # People mostly keep the sun behind them.
        azimuth = rng.normal(0, 0.9)
    sun = np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)]) * np.cos(elevation)
    sun = sun.astype(np.float32)

    # Rough ground makes a shadow's edge ragged: its pale specks stand higher than its dark ones.
    grey = cv2.log(albedo[..., 1] + np.float32(0.01))
    relief = np.clip(grey - cv2.GaussianBlur(grey, (0, 0), 2) + 0.3, 0, 0.6).ravel()
    relief *= (seen.triangles < 2) * np.float32(log_uniform(rng, 3e-4, 0.012))
    starts = seen.points + seen.normals * (relief + np.float32(CLEARANCE))[:, None]
    # Smoothing must not cross creases or objects. The golden ratio gives objects with neighbouring
    # numbers very different guides.
    guide = np.column_stack([seen.normals, seen.objects * 0.618 % 1 * 3]).astype(np.float32)
    guide = guide.reshape(*shape, 4)

    # Direct sunlight, by Lambert's law and relative to level ground.
    finishes = layout.world.finishes
    foliage = np.array([finish.foliage for finish in finishes])[seen.objects]
    facing = seen.normals @ sun
    facing = np.maximum(facing, -facing * foliage * LEAF_TRANSMISSION) / sun[2]
    # Light passes through a leaf, so that its rays start on the side that faces the sun.
    sunward = np.where(foliage[:, None], seen.points + sun * np.float32(CLEARANCE), starts)
    shares = _visibility(rng, tracer, seen, sunward, sun, layout.source_radius).reshape(*shape, 2)
    # A larger source gives a noisier penumbra, which needs more passes of smoothing.
    reaches = (1, 2, 4)[: int(np.searchsorted([0.012, 0.05, 0.12], layout.source_radius))]
    is_open, hidden = _guided_smooth(shares, guide, reaches).reshape(-1, 2).T

    # Skylight and bounced light vary slowly, so they are sampled at half the resolution.
    sparse = np.arange(len(starts)).reshape(shape)[::2, ::2]
    around = _surroundings(rng, tracer, starts[sparse.ravel()], seen.normals[sparse.ravel()], sun)
    around = _guided_smooth(around.reshape(*sparse.shape, 4), guide[::2, ::2].copy(), (1, 2, 3))
    around = cv2.resize(around, size)

    # Blinn-Phong highlights are added to the albedo.
    gloss = np.array([finish.gloss for finish in finishes], np.float32)[seen.objects]
    alignment = np.maximum(np.einsum("ni,ni->n", seen.normals, normalise(sun - seen.rays)), 0.5)
    sheen = gloss * (alignment ** np.float32(log_uniform(rng, 15, 100)) * is_open + 0.03)
    albedo += sheen.reshape(*shape, 1)
    sunlight = facing * is_open
    blocked = facing * hidden
    hidden = hidden * np.minimum(facing * 4, 1)
    return Buffers(
        albedo=albedo.astype(np.float16),
        sun=sunlight.reshape(shape).astype(np.float16),
        blocked=blocked.reshape(shape).astype(np.float16),
        hidden=hidden.reshape(shape).astype(np.float16),
        sky=around[..., 0].astype(np.float16),
        bounce=around[..., 1:].astype(np.float16),
        objects=seen.objects.reshape(shape).astype(np.int16),
        kind=np.array(list(KINDS).index(kind)),
    )
