"""What the training of both networks shares: the descent, the checkpoint and the command's loop."""

import argparse
import copy
import io
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path

import cv2
import torch
from torch import Tensor, nn

from napari_deshadow import DeshadowError
from napari_deshadow.io.atomic import make_folder, write_bytes

from .export import exported_weights
from .optimiser import Muon
from .renderer.grounds import Grounds

CHECKPOINT_VERSION = 2
SAVE_EVERY = 100  # steps
DECAY = 0.04
VALIDATION_SEED = 1


class Learner(ABC):
    """A model, its running average and its optimisers."""

    RATES: tuple[float, float]
    """For the inner convolutions, and for the other weights."""
    WARM_UP: int
    AVERAGING: float
    MAX_SLOPE: float

    def __init__(self, make: Callable[[], nn.Module], seed: int, dtype: torch.dtype) -> None:
        torch.manual_seed(seed)
        self.step, self.seconds, self._seed, self._dtype = 0, 0.0, seed, dtype
        self.model = make().to(memory_format=torch.channels_last)
        self.average = copy.deepcopy(self.model).requires_grad_(False).eval()
        named = dict(self.model.named_parameters())
        inner = [name for name, w in named.items() if w.ndim == 4 and not name.startswith("head")]
        rest = [weight for name, weight in named.items() if name not in inner]
        self._optimisers = [
            Muon([named[name] for name in inner], DECAY, dtype),
            torch.optim.AdamW(rest, betas=(0.9, 0.98), weight_decay=0, fused=True),
        ]

    @abstractmethod
    def learn(self, grounds: Grounds, steps: int) -> float:
        """Take one of ``steps`` steps. Gives the loss."""

    @abstractmethod
    def validate(self, grounds: Grounds, count: int) -> dict[str, float]:
        """The average's figures, on the same scenes every time."""

    @abstractmethod
    def export(self, folder: Path) -> None:
        """Write the average's graphs."""

    def _run(self, model: nn.Module, *inputs: Tensor) -> Tensor:
        with torch.autocast("cpu", torch.bfloat16, enabled=self._dtype == torch.bfloat16):
            return model(*inputs)

    def _descend(self, loss: Tensor, steps: int) -> None:
        """One step, at a rate that falls to 0 over ``steps``."""
        self.model.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(self.model.parameters(), self.MAX_SLOPE, error_if_nonfinite=True)
        self.step += 1
        pace = min(self.step / self.WARM_UP, 1 - (self.step - 1) / steps)
        for optimiser, rate in zip(self._optimisers, self.RATES, strict=True):
            optimiser.param_groups[0]["lr"] = rate * pace
            optimiser.step()
        share, latest = max(1 - self.AVERAGING, min(10 / self.step, 1)), self.model.state_dict()
        for name, value in self.average.state_dict().items():
            if value.is_floating_point():
                value.lerp_(latest[name], share)

    def save(self, path: Path) -> None:
        """Write all that is needed to go on, but for the pool of scenes, which fills again."""
        state = {
            "version": CHECKPOINT_VERSION,
            "step": self.step,
            "seconds": self.seconds,
            "model": self.model.state_dict(),
            "average": self.average.state_dict(),
            "optimisers": [optimiser.state_dict() for optimiser in self._optimisers],
        }
        torch.save(state, file := io.BytesIO())
        write_bytes(path, file.getvalue(), overwrite=True)

    def restore(self, path: Path) -> None:
        """Go on from what was saved."""
        state = torch.load(path, weights_only=True)
        if state.get("version") == 1:
            state["model"] = state.pop("decoder")
        elif state.get("version") != CHECKPOINT_VERSION:
            raise DeshadowError(f"{path} is no checkpoint of version {CHECKPOINT_VERSION} or less.")
        if state["model"].keys() != self.model.state_dict().keys():
            raise DeshadowError(f"{path} is the checkpoint of another network. Use a new folder.")
        self.step, self.seconds = state["step"], state["seconds"]
        self.model.load_state_dict(state["model"])
        self.average.load_state_dict(state["average"])
        for optimiser, saved in zip(self._optimisers, state["optimisers"], strict=True):
            optimiser.load_state_dict(saved)


def options_of(module: str, steps: int, arguments: list[str] | None) -> argparse.Namespace:
    """The command line of either training."""
    parser = argparse.ArgumentParser(prog=f"python -m {module}", epilog="Run it again to resume.")
    add = parser.add_argument
    add("grounds", type=Path, help="a folder of folders of JPEG photos with no shadows")
    add("run", type=Path, help="the folder for the checkpoint and the exported graphs")
    add("--steps", type=int, default=steps, help="in all; the rate falls to 0 over them")
    add("--seed", type=int, default=0)
    add("--start-from", type=Path, help="an exported graph to begin with")
    add("--validate-every", type=int, default=1000, help="steps between validation and export")
    add("--validation-scenes", type=int, default=80)
    add("--threads", type=int, default=1)
    add("--float32", action="store_true", help="faster on processors without bfloat16")
    options = parser.parse_args(arguments)
    options.dtype = torch.float32 if options.float32 else torch.bfloat16
    torch.set_num_threads(options.threads)
    return options


def train(learner: Learner, options: argparse.Namespace) -> None:
    """Train to the last step, from the run's checkpoint if it has one."""
    grounds, held_out = Grounds.split(options.grounds)
    checkpoint = make_folder(options.run) / "checkpoint.pt"
    if checkpoint.exists():
        learner.restore(checkpoint)
    elif options.start_from:
        for model in (learner.model, learner.average):
            model.load_state_dict(exported_weights(options.start_from))

    recent = []
    while learner.step < options.steps:
        start = time.monotonic()
        recent.append(learner.learn(grounds, options.steps))
        learner.seconds += time.monotonic() - start
        last = learner.step == options.steps
        if last or learner.step % SAVE_EVERY == 0:
            learner.save(checkpoint)
            loss, minutes, recent = sum(recent) / len(recent), learner.seconds / 60, []
            print(f"step {learner.step}, {minutes:.1f} min: loss {loss:.3f}", flush=True)
        if last or learner.step % options.validate_every == 0:
            scores = learner.validate(held_out, options.validation_scenes)
            print("Held out:", ", ".join(f"{k} {v:.3f}" for k, v in scores.items()), flush=True)
            learner.export(options.run)
    learner.export(options.run)


def as_command(main: Callable[[], None]) -> None:
    """Run a training as the process's only job."""
    cv2.setNumThreads(1)
    torch.set_flush_denormal(True)
    try:
        main()
    except DeshadowError as error:
        sys.exit(str(error))
