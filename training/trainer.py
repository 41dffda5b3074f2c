"""Train the decoder on fresh renders, with corrections of its own answers."""

import copy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from napari_deshadow.core.refined.finding.network.cues import encoder_input
from napari_deshadow.core.types import Array

from .episodes import GOOD_ENOUGH, SLACK, Episode
from .export import export
from .learning import VALIDATION_SEED, Learner
from .model import STROKE_PLANES, Decoder, Encoder
from .renderer.grounds import Grounds
from .renderer.scenes import random_scene

BATCH, POOL = 8, 160
EASY_VISITS, MAX_VISITS = 3, 5  # a scene costs as much as a visit, so each is used a few times
STROKE_WEIGHT, MATTE_WEIGHT, DETAIL_WEIGHT = 2.0, 3.0, 2.0


@dataclass(eq=False)
class Case:
    """An episode, with the encoder's features of its scene."""

    episode: Episode
    features: tuple[Tensor, ...]
    visits: int = 0


def losses(output: Tensor, cues: Tensor, mask: Tensor, matte: Tensor) -> Tensor:
    """(N,): cross-entropy that counts more beside strokes, soft IoU, and the matte's error."""
    odds, found_matte = output.float().unbind(1)
    weight = 1 + STROKE_WEIGHT * sum(cues[:, plane].float() for plane in STROKE_PLANES)
    entropy = functional.binary_cross_entropy_with_logits(odds, mask, weight, reduction="none")
    chance = odds.sigmoid()
    apart = (chance - mask).abs().sum((1, 2))
    miss = apart / (torch.maximum(chance, mask).sum((1, 2)) + SLACK)
    error = functional.smooth_l1_loss(found_matte, matte, reduction="none", beta=0.05)
    off = found_matte - matte
    detail = sum((off - off.roll(2, axis)).abs() for axis in (1, 2))
    return (2 * entropy + MATTE_WEIGHT * error + DETAIL_WEIGHT * detail).mean((1, 2)) + miss


class Trainer(Learner):
    """The decoder, and a pool of episodes under way."""

    RATES, WARM_UP, AVERAGING, MAX_SLOPE = (0.004, 0.004), 100, 0.998, 3.0

    def __init__(self, encoder: Encoder, seed: int, dtype: torch.dtype) -> None:
        super().__init__(Decoder, seed, dtype)
        self._published = encoder
        self._encoder = copy.deepcopy(encoder).to(dtype, memory_format=torch.channels_last)
        self._pool: list[Case] = []

    def _tensor(self, arrays: list[Array]) -> Tensor:
        batch = torch.empty(
            (len(arrays), *arrays[0].shape), dtype=self._dtype, memory_format=torch.channels_last
        )
        for row, array in zip(batch, arrays, strict=True):
            row.copy_(torch.from_numpy(array))
        return batch

    def _case(self, grounds: Grounds, rng: np.random.Generator) -> Case:
        episode = Episode(random_scene(rng, grounds), rng)
        return Case(episode, self._encoder(self._tensor([encoder_input(episode.colour)])))

    def _answer(self, decoder: Decoder, cases: list[Case]) -> tuple[Tensor, Tensor]:
        cues = self._tensor([case.episode.cues() for case in cases])
        features = (torch.cat(level) for level in zip(*(c.features for c in cases), strict=True))
        return self._run(decoder, cues, *features), cues

    def learn(self, grounds: Grounds, steps: int) -> float:
        rng = np.random.default_rng([self._seed, self.step])
        while len(self._pool) < min(BATCH * (1 + self.step), POOL):
            self._pool.append(self._case(grounds, rng.spawn(1)[0]))
        cases = [self._pool[index] for index in rng.choice(len(self._pool), BATCH, replace=False)]
        output, cues = self._answer(self.model, cases)
        mask, matte = (
            torch.from_numpy(np.stack([getattr(case.episode, name) for case in cases]))
            for name in ("mask", "matte")
        )
        loss = losses(output, cues, mask, matte).mean()
        self._descend(loss, steps)

        for case, answer in zip(
            cases, output[:, 0].detach().float().sigmoid().numpy(), strict=True
        ):
            case.visits += 1
            easy = case.episode.miss(answer) < GOOD_ENOUGH
            if case.visits >= (EASY_VISITS if easy else MAX_VISITS):
                self._pool.remove(case)
            else:
                case.episode.advance(answer)
        return float(loss.detach())

    @torch.no_grad()
    def validate(self, grounds: Grounds, count: int) -> dict[str, float]:
        """The mean intersection over union."""
        misses: dict[str, list[float]] = {"no strokes": [], "strokes": [], "corrected": []}
        for index in range(count):
            case = self._case(grounds, np.random.default_rng([VALIDATION_SEED, 0, index]))
            for name, found in misses.items():
                if name != "corrected":
                    case.episode.restart(auto=name == "no strokes")
                answer = self._answer(self.average, [case])[0][0, 0].float().sigmoid().numpy()
                found.append(case.episode.miss(answer))
                case.episode.correct(answer)
        return {name: 1 - float(np.mean(found)) for name, found in misses.items()}

    def export(self, folder: Path) -> None:
        export(self._published, self.average, folder)
