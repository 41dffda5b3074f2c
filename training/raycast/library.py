"""A numbered collection of ray-cast scenes, each cast once and then kept on disk."""

from pathlib import Path

import numpy as np

from napari_deshadow.io.atomic import make_folder

from ..renderer.grounds import Grounds
from .casting import Buffers, cast_scene
from .models import Models


class SceneLibrary:
    """Ray-cast scenes by number, with a cache on disk.

    Scene ``n`` depends only on ``n`` and on the assets, so the cache can be deleted at any time.

    Parameters
    ----------
    folder : Path
        Where the scenes are kept. Each takes about 4 MB.
    grounds : Grounds
        The surfaces that the scenes may use.
    models : Models
        The glTF models that the scenes may use.
    """

    def __init__(self, folder: Path, grounds: Grounds, models: Models) -> None:
        self._folder = make_folder(folder)
        self._grounds = grounds
        self._models = models

    def __getitem__(self, number: int) -> Buffers:
        path = self._folder / f"{number:05}.npz"
        if path.exists():
            return Buffers.load(path)
        buffers = cast_scene(np.random.default_rng(number), self._grounds, self._models)
        buffers.save(path)
        return buffers
