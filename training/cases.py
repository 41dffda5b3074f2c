"""Supply an endless, seeded stream of training cases.

A case is an episode together with the encoders' features of its photo. The encoders are frozen, so
the features are computed once and serve every visit to the case.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from torch.utils.data import DataLoader, IterableDataset

from napari_deshadow.core.numerics.resampling import resize
from napari_deshadow.core.types import Array
from napari_deshadow.io.models.network import load_encoders

from .episodes import Episode
from .examples import Example, flat_example, raycast_example
from .raycast.library import SceneLibrary
from .raycast.models import Models
from .renderer.chance import Rng, Size, weighted_choice
from .renderer.grounds import Grounds

# The relative frequency of each kind of example.
MIXTURE = {"ray-cast": 5.0, "flat": 3.8, "shadowless": 1.2}
# This share of the cases has no DINOv2 tokens, so that the detector also works with ResNet alone.
WITHOUT_DINOV2 = 0.12
# The possible distances between DINOv2's tokens, in pixels.
TOKEN_STRIDES = (16, 16 / 0.75)
# The number of cases that a background process keeps ready.
PREFETCH = 24


@dataclass(eq=False)
class Case:
    """An episode, the features of its photo, and how often it has been trained on."""

    episode: Episode
    features: list[Array]
    visits: int = 0


@dataclass(frozen=True)
class Assets:
    """The folders that rendering needs."""

    grounds: Path
    """A folder of folders of JPEG photos without shadows."""
    models: Path
    """A folder of folders of GLB models."""
    cache: Path
    """The folder in which ray-cast scenes are kept."""
    scenes: int
    """The number of different scenes to ray-cast."""


class Cases(IterableDataset):
    """An endless data set of cases of one size.

    Parameters
    ----------
    assets : Assets
        The files to render from. The held-out grounds and models are not used.
    size : (width, height)
        The size of each photo, in pixels. Both must be multiples of 32.
    seed : list of int
        The same seed gives the same cases.
    """

    def __init__(self, assets: Assets, size: Size, seed: list[int]) -> None:
        self._grounds = Grounds.split(assets.grounds)[0]
        self._library = SceneLibrary(assets.cache, self._grounds, Models.split(assets.models)[0])
        self._scenes = assets.scenes
        self._size = size
        self._seed = seed

    def _example(self, rng: Rng) -> Example:
        """Render an example of a random kind."""
        kind = weighted_choice(rng, MIXTURE)
        if kind == "ray-cast":
            # Many scenes have little shadow to learn from, so take the shadier of two.
            drawn = [self._library[int(number)] for number in rng.integers(self._scenes, size=2)]
            buffers = max(drawn, key=lambda scene: np.count_nonzero(scene.hidden[::4, ::4] > 0.5))
            return raycast_example(rng, buffers, self._grounds, self._size)
        return flat_example(rng, self._grounds, self._size, shadowless=kind == "shadowless")

    def __iter__(self) -> Iterator[Case]:
        cv2.setNumThreads(1)
        encoders = load_encoders()
        seeds = np.random.default_rng(self._seed)
        while True:
            rng = seeds.spawn(1)[0]
            episode = Episode(self._example(rng), rng)
            stride = None if rng.random() < WITHOUT_DINOV2 else rng.choice(TOKEN_STRIDES)
            *levels, tokens = encoders.encode(episode.colour, stride)
            # The cases of a batch are stacked, so all tokens are resized to ResNet's coarsest grid.
            tokens = resize(tokens.transpose(1, 2, 0), levels[-1].shape[1:]).transpose(2, 0, 1)
            yield Case(episode, [*levels, tokens])

    def stream(self, in_background: bool) -> Iterator[Case]:
        """Return the cases, made as they are needed or ahead of time by another process."""
        if not in_background:
            return iter(self)
        # The worker process inherits this.
        os.environ["OMP_NUM_THREADS"] = "1"
        loader = DataLoader(
            self,
            batch_size=None,
            num_workers=1,
            prefetch_factor=PREFETCH,
            multiprocessing_context="spawn",
        )
        return iter(loader)
