"""An endless, seeded supply of episodes, each with the encoders' features of its photo."""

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

MIXTURE = {"ray-cast": 5.0, "flat": 3.8, "shadowless": 1.2}
WITHOUT_DINOV2 = 0.12  # The detector must also work for those who have only the first encoder.
TOKEN_STRIDES = (16, 16 / 0.75)  # DINOv2 sees the photo with one token for this many pixels.
PREFETCH = 24


@dataclass(eq=False)
class Case:
    """An episode, the features of its photo, and how often it has been trained on."""

    episode: Episode
    features: list[Array]
    visits: int = 0


@dataclass(frozen=True)
class Assets:
    """Where the things to render with are, and where ray-cast scenes are kept."""

    grounds: Path
    models: Path
    cache: Path
    scenes: int
    """The number of different scenes to ray-cast."""


class Cases(IterableDataset):
    """Cases of one size. The same seed gives the same cases."""

    def __init__(self, assets: Assets, size: Size, seed: list[int]) -> None:
        self._grounds = Grounds.split(assets.grounds)[0]
        self._library = SceneLibrary(assets.cache, self._grounds, Models.split(assets.models)[0])
        self._scenes = assets.scenes
        self._size = size
        self._seed = seed

    def _example(self, rng: Rng) -> Example:
        kind = weighted_choice(rng, MIXTURE)
        if kind == "ray-cast":
            # Many scenes have little shadow to learn from, so the shadier of two is taken.
            drawn = [self._library[int(number)] for number in rng.integers(self._scenes, size=2)]
            buffers = max(drawn, key=lambda each: np.count_nonzero(each.hidden[::4, ::4] > 0.5))
            return raycast_example(rng, buffers, self._grounds, self._size)
        return flat_example(rng, self._grounds, self._size, shadowless=kind == "shadowless")

    def __iter__(self) -> Iterator[Case]:
        cv2.setNumThreads(1)
        encoders, seeds = load_encoders(), np.random.default_rng(self._seed)
        while True:
            rng = seeds.spawn(1)[0]
            episode = Episode(self._example(rng), rng)
            stride = None if rng.random() < WITHOUT_DINOV2 else rng.choice(TOKEN_STRIDES)
            *levels, tokens = encoders.encode(episode.colour, stride)
            # A batch needs one grid of tokens.
            tokens = resize(tokens.transpose(1, 2, 0), levels[-1].shape[1:]).transpose(2, 0, 1)
            yield Case(episode, [*levels, tokens])

    def stream(self, in_background: bool) -> Iterator[Case]:
        """Return the cases, made as they are needed or ahead of time by another process."""
        if not in_background:
            return iter(self)
        os.environ["OMP_NUM_THREADS"] = "1"  # The other process inherits this.
        options = {
            "num_workers": 1,
            "prefetch_factor": PREFETCH,
            "multiprocessing_context": "spawn",
        }
        return iter(DataLoader(self, batch_size=None, **options))
