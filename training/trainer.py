"""Train the decoder and the lighting network together, on photos rendered as they are needed.

Each step draws a batch from a pool of cases. A case stays in the pool for a few visits. Between
them, its simulated user corrects the networks' result or starts again. The checkpoint and the
exported graphs hold an exponential moving average of the weights.
"""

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

# The number of cases in a batch, for the small and the large (width, height).
BATCHES = {(256, 192): 8, (448, 320): 3}
# One step in this many uses the large size.
LARGE_EVERY = 2
# A full pool holds the cases of this many batches.
POOL_BATCHES = 14
# A case costs about as much to make as to train on, so each is used this many times.
VISITS_PER_CASE = 3

# The peak rates for the hidden convolutions of each network, and for all other weights.
LEARNING_RATES = {"decoder": 0.002, "lighting": 0.0013, "others": 0.0012}
# The rates rise linearly over this many steps, also after a resume.
WARM_UP_STEPS = 50
# The rates fall linearly to 0 over this last share of the steps.
DECAY_SHARE = 0.7
# After this share of the steps, batch normalisation keeps its statistics fixed. Those of so small
# a batch are noisy, and would make one photo's brightness depend on the others in its batch.
FREEZE_NORM_AFTER = 0.4
# Muon's weight decay. The other weights have none.
WEIGHT_DECAY = 0.04
# The share of the moving average of the weights that each step keeps.
AVERAGE_DECAY = 0.99
# A gradient with a larger Euclidean norm is scaled down to this.
MAX_GRADIENT_NORM = 4.0


class Trainer:
    """The state of a training run: the networks, their optimisers and the pools of cases.

    Parameters
    ----------
    assets : Assets
        The files from which scenes are rendered.
    seed : int
        Seeds the initial weights, the scenes and the strokes.
    prefetch : bool
        Whether other processes render the cases ahead of time. The result is the same.

    Attributes
    ----------
    step : int
        The number of steps so far, including those before a resume.
    networks : Networks
        The networks that are being optimised.
    average : Networks
        The moving average of their weights.
    """

    def __init__(self, assets: Assets, seed: int, *, prefetch: bool = False) -> None:
        torch.manual_seed(seed)
        self.step = 0
        self.networks = Networks().to(memory_format=torch.channels_last)
        self.average = copy.deepcopy(self.networks).requires_grad_(False).eval()
        self._assets = assets
        self._seed = seed
        self._prefetch = prefetch
        # Unlike `step`, this count starts at 0 again after a resume.
        self._steps_taken = 0
        self._streams: dict[Size, Iterator[Case]] = {}
        self._pools: dict[Size, list[Case]] = {size: [] for size in BATCHES}

        # Muon optimises the hidden convolutions. AdamW takes the output layers, the biases and the
        # weights of batch normalisation.
        groups: dict[str, list[Tensor]] = {name: [] for name in LEARNING_RATES}
        for name, weight in self.networks.named_parameters():
            is_hidden_convolution = weight.ndim == 4 and "head" not in name
            group = name.split(".")[0] if is_hidden_convolution else "others"
            groups[group].append(weight)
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
        pool = self._pools[size]
        count = BATCHES[size]
        # The pool grows by one batch in five steps, so that training can start at once.
        while len(pool) < count * min(1 + self._steps_taken / 5, POOL_BATCHES):
            pool.append(next(self._streams[size]))
        drawn = [pool[index] for index in rng.choice(len(pool), count, replace=False)]
        return sorted(drawn, key=lambda case: not case.episode.target.soft_mask.any())

    def _update_weights(self, loss: Tensor, steps: int) -> None:
        """Take one optimiser step out of ``steps``, and update the moving average."""
        self.networks.zero_grad()
        loss.backward()
        gradient_norm = nn.utils.clip_grad_norm_(self.networks.parameters(), MAX_GRADIENT_NORM)
        self._steps_taken += 1
        warm_up = self._steps_taken / WARM_UP_STEPS
        decay = (1 - self.step / steps) / DECAY_SHARE
        rate_factor = min(warm_up, 1, decay)
        self.step += 1
        # One infinite or NaN gradient would ruin the weights, so such a batch is skipped.
        if not gradient_norm.isfinite():
            return
        for name, optimiser in self._optimisers.items():
            optimiser.param_groups[0]["lr"] = LEARNING_RATES[name] * rate_factor
            optimiser.step()
        # average += share * (latest - average). Early in a run the share is larger, so that the
        # average forgets the initial weights.
        share = max(1 - AVERAGE_DECAY, min(10 / self.step, 1))
        latest = self.networks.state_dict()
        for name, value in self.average.state_dict().items():
            if value.is_floating_point():
                value.lerp_(latest[name], share)

    def train_step(self, steps: int) -> dict[str, float]:
        """Train on one batch.

        Parameters
        ----------
        steps : int
            The length of the whole run, which sets the schedule of the learning rates.

        Returns
        -------
        dict of str to float
            The batch's mean of each loss in `LOSS_WEIGHTS`, before weighting.
        """
        rng = np.random.default_rng([self._seed, self.step])
        is_large = self.step % LARGE_EVERY == LARGE_EVERY - 1
        small_size, large_size = BATCHES
        size = large_size if is_large else small_size
        cases = self._draw_batch(rng, size)
        self.networks.train(self.step < FREEZE_NORM_AFTER * steps)
        batch = make_batch(rng, cases, relit_count=(len(cases) + 1) // 2)
        losses, excess = self.networks(batch)
        total_loss = sum(LOSS_WEIGHTS[name] * loss for name, loss in losses.items())
        self._update_weights(total_loss, steps)
        for case, case_excess in zip(cases, excess.numpy(), strict=True):
            case.visits += 1
            if case.visits < VISITS_PER_CASE:
                case.episode.advance(case_excess)
            else:
                self._pools[size].remove(case)
        return {name: float(loss.detach()) for name, loss in losses.items()}

    def _load_weights(self, weights: dict[str, Tensor]) -> None:
        """Copy weights into the networks and their average. Those not named stay as they are."""
        for networks in (self.networks, self.average):
            networks.load_state_dict(networks.state_dict() | weights)

    def start_from(self, folder: Path) -> None:
        """Load the weights of ``decoder.onnx`` and ``lighting.onnx`` in a folder."""
        for part in ("decoder", "lighting"):
            weights = exported_weights(folder / f"{part}.onnx")
            self._load_weights({f"{part}.{name}": weight for name, weight in weights.items()})

    def save(self, path: Path) -> None:
        """Write a checkpoint with the averaged weights and the step, as a safetensors file.

        Convolutions are stored in 16 bits. The optimisers' momentum is not stored: it builds up
        again during the warm-up.
        """
        weights = {
            name: (value.half() if value.ndim == 4 else value).contiguous()
            for name, value in self.average.state_dict().items()
        }
        metadata = {"version": str(CHECKPOINT_VERSION), "step": str(self.step)}
        write_bytes(path, safetensors.torch.save(weights, metadata), overwrite=True)

    def restore(self, path: Path) -> None:
        """Load the weights and the step from a checkpoint that `save` wrote.

        Raises
        ------
        DeshadowError
            If the file is damaged, or is not a checkpoint of this version.
        """
        try:
            with safetensors.safe_open(path, "pt") as file:
                metadata = file.metadata() or {}
        except safetensors.SafetensorError as error:
            raise DeshadowError(f"{path} is damaged, or is not a checkpoint.") from error
        if metadata.get("version") != str(CHECKPOINT_VERSION):
            raise DeshadowError(f"{path} is not a checkpoint of version {CHECKPOINT_VERSION}.")
        self._load_weights(safetensors.torch.load_file(path))
        self.step = int(metadata["step"])
