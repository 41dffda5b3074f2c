"""Train both networks on fresh renders, with corrections of their own results."""

import copy
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import safetensors
import safetensors.torch
import torch
from torch import Tensor, nn

from napari_deshadow import DeshadowError
from napari_deshadow.io.atomic import write_bytes

from .cases import Assets, Case, Cases
from .export import exported_weights
from .objective import LOSS_WEIGHTS, Networks, make_batch
from .optimiser import Muon
from .renderer.chance import Rng, Size

CHECKPOINT_VERSION = 3
BATCHES = {(256, 192): 8, (448, 320): 3}
"""The number of cases in a batch, for each size. Half of them are relit."""
LARGE_EVERY = 2  # steps
POOL_BATCHES = 14  # batches
VISITS_PER_CASE = (
    3  # A case costs about as much to make as to train on, so each is used a few times.
)
LEARNING_RATES = {"decoder": 0.002, "lighting": 0.0013, "others": 0.0012}
WARM_UP_STEPS = 50  # steps
DECAY_SHARE = 0.7  # The rates fall to 0 over this last share of the steps.
# After this share of the steps, batch norm keeps its statistics. Those of so small a batch are
# noisy, and would make one photo's brightness depend on its neighbours'.
FREEZE_NORM_AFTER = 0.4
WEIGHT_DECAY = 0.04
AVERAGE_DECAY = 0.99
MAX_GRADIENT_NORM = 4.0


class Trainer:
    """The networks, their running average, their optimisers, and pools of cases under way."""

    def __init__(self, assets: Assets, seed: int, *, prefetch: bool = False) -> None:
        """With ``prefetch``, other processes make the cases. The result is the same."""
        torch.manual_seed(seed)
        self.step = 0
        self.networks = Networks().to(memory_format=torch.channels_last)
        self.average = copy.deepcopy(self.networks).requires_grad_(False).eval()
        self._assets = assets
        self._seed = seed
        self._prefetch = prefetch
        self._steps_taken = 0  # since this process began
        self._streams: dict[Size, Iterator[Case]] = {}
        self._pools: dict[Size, list[Case]] = {size: [] for size in BATCHES}

        groups: dict[str, list[Tensor]] = {name: [] for name in LEARNING_RATES}
        for name, weight in self.networks.named_parameters():
            is_hidden_convolution = weight.ndim == 4 and "head" not in name
            groups[name.split(".")[0] if is_hidden_convolution else "others"].append(weight)
        self._optimisers = {
            name: Muon(groups[name], WEIGHT_DECAY) for name in ("decoder", "lighting")
        }
        self._optimisers["others"] = torch.optim.AdamW(
            groups["others"], betas=(0.9, 0.98), weight_decay=0, fused=True
        )

    def _draw_batch(self, rng: Rng, size: Size) -> list[Case]:
        """Return a batch from the pool of one size. Cases with a shadow come first."""
        if size not in self._streams:
            cases = Cases(self._assets, size, [self._seed, self.step, *size])
            self._streams[size] = cases.stream(self._prefetch)
        pool, count = self._pools[size], BATCHES[size]
        while len(pool) < count * min(1 + self._steps_taken / 5, POOL_BATCHES):
            pool.append(next(self._streams[size]))
        drawn = [pool[index] for index in rng.choice(len(pool), count, replace=False)]
        return sorted(drawn, key=lambda case: not case.episode.target.soft_mask.any())

    def _update_weights(self, loss: Tensor, steps: int) -> None:
        self.networks.zero_grad()
        loss.backward()
        gradient_norm = nn.utils.clip_grad_norm_(self.networks.parameters(), MAX_GRADIENT_NORM)
        self._steps_taken += 1
        rate_factor = min(
            self._steps_taken / WARM_UP_STEPS, 1, (1 - self.step / steps) / DECAY_SHARE
        )
        self.step += 1
        if not gradient_norm.isfinite():
            return
        for name, optimiser in self._optimisers.items():
            optimiser.param_groups[0]["lr"] = LEARNING_RATES[name] * rate_factor
            optimiser.step()
        share = max(1 - AVERAGE_DECAY, min(10 / self.step, 1))
        latest = self.networks.state_dict()
        for name, value in self.average.state_dict().items():
            if value.is_floating_point():
                value.lerp_(latest[name], share)

    def train_step(self, steps: int) -> dict[str, float]:
        """Take one of ``steps`` steps, and return its losses."""
        rng = np.random.default_rng([self._seed, self.step])
        is_large = self.step % LARGE_EVERY == LARGE_EVERY - 1
        size = list(BATCHES)[is_large]
        cases = self._draw_batch(rng, size)
        self.networks.train(self.step < FREEZE_NORM_AFTER * steps)
        losses, excess = self.networks(make_batch(rng, cases, (len(cases) + 1) // 2))
        self._update_weights(sum(LOSS_WEIGHTS[name] * loss for name, loss in losses.items()), steps)
        for case, case_excess in zip(cases, excess.numpy(), strict=True):
            case.visits += 1
            if case.visits < VISITS_PER_CASE:
                case.episode.advance(case_excess)
            else:
                self._pools[size].remove(case)
        return {name: float(loss.detach()) for name, loss in losses.items()}

    def _load_weights(self, weights: dict[str, Tensor]) -> None:
        for networks in (self.networks, self.average):
            networks.load_state_dict(networks.state_dict() | weights)

    def start_from(self, folder: Path) -> None:
        """Take the weights of the exported graphs in a folder."""
        for part in ("decoder", "lighting"):
            weights = exported_weights(folder / f"{part}.onnx")
            self._load_weights({f"{part}.{name}": weight for name, weight in weights.items()})

    def save(self, path: Path) -> None:
        """Write the average weights and the step. The optimisers' momentum builds up again."""
        weights = {
            name: (value.half() if value.ndim == 4 else value).contiguous()
            for name, value in self.average.state_dict().items()
        }
        metadata = {"version": str(CHECKPOINT_VERSION), "step": str(self.step)}
        write_bytes(path, safetensors.torch.save(weights, metadata), overwrite=True)

    def restore(self, path: Path) -> None:
        """Go on from what `save` wrote."""
        try:
            with safetensors.safe_open(path, "pt") as file:
                metadata = file.metadata() or {}
        except safetensors.SafetensorError as error:
            raise DeshadowError(f"{path} is damaged, or is not a checkpoint.") from error
        if metadata.get("version") != str(CHECKPOINT_VERSION):
            raise DeshadowError(f"{path} is not a checkpoint of version {CHECKPOINT_VERSION}.")
        self._load_weights(safetensors.torch.load_file(path))
        self.step = int(metadata["step"])
