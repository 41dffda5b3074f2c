"""Load low-polygon glTF models and place them in scenes. Some are held out for testing."""

import zlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import trimesh

from napari_deshadow import DeshadowError
from napari_deshadow.core.types import Array

from ..renderer.chance import log_uniform, value_or_zero
from .palettes import any_colour
from .world import Finish, Mesh, Vector, World

# About one model in this many is held out.
HELD_OUT_EVERY = 8
# Files whose names start with these words are parts or terrain, and are skipped.
NOT_OBJECTS = ("ground", "floor", "road", "path", "cliff", "wheel")


def _read(path: Path) -> list[tuple[Mesh, Array]]:
    """Return a model's parts and their colours. It stands on the origin, and is 1 long."""
    parts = trimesh.load(path, force="scene").dump()
    # glTF has y pointing up.
    corners = [np.array(part.triangles)[..., [2, 0, 1]] for part in parts]
    all_corners = np.concatenate(corners).reshape(-1, 3)
    low = all_corners.min(axis=0)
    high = all_corners.max(axis=0)
    foot = np.append((low + high)[:2] / 2, low[2])
    meshes = []
    for part, part_corners in zip(parts, corners, strict=True):
        material = getattr(part.visual, "material", None)
        colour = getattr(material, "main_color", (150, 150, 150))
        mesh = Mesh.faceted((part_corners - foot) / (high - low).max())
        meshes.append((mesh, 0.7 * (np.array(colour[:3]) / 255) ** 2.2 + 0.01))
    return meshes


class Models:
    """A collection of models, by the name of their folder. Each is read when first drawn."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self.paths = sorted(paths)
        self._read: dict[Path, list[tuple[Mesh, Array]]] = {}

    @classmethod
    def split(cls, folder: Path) -> tuple["Models", "Models"]:
        """Return the models to train on and those held out, from a folder of folders of GLB files.

        Variants of one model, whose names share their first five letters, stay together.
        """
        paths = [path for path in folder.glob("*/*.glb") if not path.name.startswith(NOT_OBJECTS)]
        held = [p for p in paths if zlib.crc32(p.name[:5].encode()) % HELD_OUT_EVERY == 0]
        if not held or len(held) == len(paths):
            raise DeshadowError(f"{folder} needs folders with enough GLB files to hold some out.")
        return cls(set(paths) - set(held)), cls(held)

    def place(self, world: World, kits: tuple[str, ...], place: Vector, size: float) -> None:
        """Add a random model from the folders named in ``kits``, or from any if those are empty."""
        rng = world.rng
        paths = [path for path in self.paths if path.parent.name in kits] or self.paths
        path = paths[rng.integers(len(paths))]
        if path not in self._read:
            self._read[path] = _read(path)
        gloss = value_or_zero(rng, log_uniform(rng, 0.05, 0.6), chance=0.5)
        world.begin(place, Finish(rng.uniform(0, 1.3), size * log_uniform(rng, 0.5, 3), gloss))
        main_colour = any_colour(rng)
        repainted = rng.random() < 0.65
        for mesh, colour in self._read[path]:
            if repainted:
                colour = main_colour if rng.random() < 0.55 else any_colour(rng)
            world.add(mesh, colour, size)
