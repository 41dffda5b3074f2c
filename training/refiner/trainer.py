"""Train the refiner on crops of a pool of examples, which is renewed as it goes."""

from collections import deque
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from napari_deshadow.core.refined.finding.network.graphs import Network
from napari_deshadow.core.refined.lighting.planes import DEPTH, GAIN, RELIT

from ..export import export_refiner
from ..learning import VALIDATION_SEED, Learner
from ..renderer.chance import Rng, spread, waves
from ..renderer.grounds import Grounds
from .examples import Example, random_example
from .model import Refiner

BATCH, POOL, CROP = 6, 900, 224
FRESH = 0.7  # new examples a step
PLAIN_WEIGHT, DETAIL_WEIGHT, GRAIN_WEIGHT = 0.7, 0.6, 3.5
MIN_GRAIN = 0.004  # of the bright level
EASY = 0.2  # beyond this loss only its logarithm counts, so hopeless scenes do not rule


def _padded(example: Example, rows: int, columns: int) -> list[np.ndarray]:
    """An example's fields, mirrored out to at least a size."""
    height, width = example.counted.shape[1:]
    extra = (0, 0), (0, max(rows - height, 0)), (0, max(columns - width, 0))
    fields = [example.planes, example.relit, example.wanted, example.counted]
    return [np.pad(field, extra, "reflect") for field in fields] if np.any(extra) else fields


def _crop(rng: Rng, example: Example) -> list[Tensor]:
    """A random part, turned at random, whose draft may be put further off."""
    fields = _padded(example, CROP, CROP)
    corners = [rng.integers(np.subtract(fields[0].shape[1:], CROP - 1)) for _ in range(2)]
    top, left = max(corners, key=lambda at: fields[3][0, at[0] :, at[1] :][:CROP, :CROP].sum())
    flips, turn = [axis for axis in (1, 2) if rng.random() < 0.5], rng.random() < 0.5
    parts = [
        torch.from_numpy(f[:, top : top + CROP, left : left + CROP]).flip(flips) for f in fields
    ]
    planes, relit, wanted, counted = (
        (part.transpose(1, 2).contiguous() if turn else part).float() for part in parts
    )
    axes = torch.from_numpy(example.axes)
    if rng.random() < 0.3:
        size, length = spread(rng, 0.02, 0.12), spread(rng, 150, 900)
        errors = np.stack([waves(rng, (CROP, CROP), length) for _ in range(3)]) * size
        errors[1:] *= 0.6
        change = torch.from_numpy(errors) * planes[GAIN.start]
        planes[RELIT] += change
        planes[GAIN] += change
        planes[DEPTH] *= 1 + torch.from_numpy(errors[0])
        relit *= torch.tensordot(axes, change, 1).exp()
    return [planes, relit, wanted, counted, axes, torch.tensor(example.harm)]


def errors(change: Tensor, batch: list[Tensor]) -> Tensor:
    """(N, 3, h, w): the error in light that a correction leaves, over what the shadow took."""
    _, relit, wanted, counted, axes, harm = batch
    gain = (axes @ change.flatten(2)).view_as(change).clamp(max=3).exp()
    return (relit * gain - wanted) * (counted / harm[:, None, None, None])


def _grain(picture: Tensor) -> Tensor:
    broad = functional.interpolate(functional.avg_pool2d(picture, 4), scale_factor=4.0)
    return picture - broad


def losses(error: Tensor, wanted: Tensor) -> Tensor:
    """(N,): the error ratio, and the errors that show more than it says.

    Those are the plain error, which keeps lit ground still; that in tint and in detail; and the
    part that follows the ground's own grain. Without the last, the safest answer is to blur.
    """
    grey, grain = error.mean(1, keepdim=True), _grain(wanted.mean(1, keepdim=True))
    detail = sum(
        level.diff(dim=axis).abs().mean((1, 2, 3))
        for level in (grey, functional.avg_pool2d(grey, 4))
        for axis in (2, 3)
    )
    shared, own = (functional.avg_pool2d(grain * other, 16) for other in (grey, grain))
    faded = (shared / (own + MIN_GRAIN**2).sqrt()).abs().mean((1, 2, 3))
    plain = error.abs().mean((1, 2, 3)) + (error - grey).abs().mean((1, 2, 3))
    ratio = (error.square().mean((1, 2, 3)) + 1e-5).sqrt()
    return ratio + PLAIN_WEIGHT * plain + DETAIL_WEIGHT * detail + GRAIN_WEIGHT * faded


class Trainer(Learner):
    """The refiner, and the pool."""

    RATES, WARM_UP, AVERAGING, MAX_SLOPE = (0.0025, 0.0015), 60, 0.995, 1.0

    def __init__(self, network: Network, seed: int, dtype: torch.dtype) -> None:
        super().__init__(Refiner, seed, dtype)
        self._network = network
        self._pool: deque[Example] = deque(maxlen=POOL)

    def learn(self, grounds: Grounds, steps: int) -> float:
        rng = np.random.default_rng([self._seed, self.step])
        for _ in range(2 if len(self._pool) < POOL / 5 else int(rng.random() < FRESH)):
            self._pool.append(random_example(rng.spawn(1)[0], grounds, self._network))
        crops = [_crop(rng, self._pool[at]) for at in rng.integers(len(self._pool), size=BATCH)]
        batch = [torch.stack(parts) for parts in zip(*crops, strict=True)]
        error = errors(self._run(self.model, batch[0]), batch)
        loss = (losses(error, batch[2]) + EASY).log().mean()
        self._descend(loss, steps)
        return float(loss.detach().exp()) - EASY

    @torch.no_grad()
    def validate(self, grounds: Grounds, count: int) -> dict[str, float]:
        """The mean error ratio near the shadow, of the draft and once it is refined."""
        ratios = []
        for index in range(count):
            rng = np.random.default_rng([VALIDATION_SEED, 0, index])
            batch = [part[None] for part in _crop(rng, random_example(rng, grounds, self._network))]
            change = self._run(self.average, batch[0])
            left = [errors(change * share, batch).square().sum() for share in (0, 1)]
            ratios.append([float((each / (3 * batch[3].sum())).sqrt()) for each in left])
        return dict(zip(("draft", "refined"), np.mean(ratios, axis=0), strict=True))

    def export(self, folder: Path) -> None:
        export_refiner(self.average, folder)
