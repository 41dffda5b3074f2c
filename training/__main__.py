"""Train the decoder and the lighting network. Run the same command again to resume."""

import argparse
import sys
import time
from pathlib import Path

import cv2
import numpy as np
import torch

from napari_deshadow import DeshadowError
from napari_deshadow.io.atomic import make_folder

from .cases import Assets
from .export import export, export_encoders
from .trainer import Trainer

# The numbers of steps between two checkpoints, and between two exports of the graphs.
SAVE_EVERY = 50
EXPORT_EVERY = 250


def _parse_options(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    add = parser.add_argument
    add("grounds", type=Path, help="a folder of folders of JPEG photos with no shadows")
    add("models", type=Path, help="a folder of folders of GLB models")
    add("run", type=Path, help="the folder for the checkpoint, the scenes and the exported graphs")
    add("--steps", type=int, default=5000, help="in all; the rate falls to 0 towards their end")
    add("--scenes", type=int, default=1500, help="the number of scenes to ray-cast")
    add("--seed", type=int, default=0)
    add("--start-from", type=Path, help="a folder of exported graphs to begin with")
    add("--threads", type=int, default=1)
    add("--prefetch", action="store_true", help="render on another core")
    return parser.parse_args(arguments)


def _format_means(history: list[dict[str, float]]) -> str:
    """Return the mean of each loss over several steps, as one line of text."""
    means = {name: np.mean([losses[name] for losses in history]) for name in history[0]}
    return ", ".join(f"{name} {mean:.3f}" for name, mean in means.items())


def main(arguments: list[str] | None = None) -> None:
    """Train to the last step, from the run's checkpoint if it has one."""
    options = _parse_options(arguments)
    torch.set_num_threads(options.threads)
    assets = Assets(options.grounds, options.models, options.run / "scenes", options.scenes)
    trainer = Trainer(assets, options.seed, prefetch=options.prefetch)
    checkpoint = make_folder(options.run) / "checkpoint.safetensors"
    if checkpoint.exists():
        trainer.restore(checkpoint)
    elif options.start_from:
        trainer.start_from(options.start_from)

    start = time.monotonic()
    recent = []
    while trainer.step < options.steps:
        recent.append(trainer.train_step(options.steps))
        if trainer.step % SAVE_EVERY == 0 or trainer.step == options.steps:
            trainer.save(checkpoint)
            minutes = (time.monotonic() - start) / 60
            print(f"Step {trainer.step}, {minutes:.1f} min: {_format_means(recent)}", flush=True)
            recent = []
        if trainer.step % EXPORT_EVERY == 0:
            export(trainer.average.decoder, trainer.average.lighting, options.run)
    export(trainer.average.decoder, trainer.average.lighting, options.run)
    export_encoders(options.run)


if __name__ == "__main__":
    cv2.setNumThreads(1)
    torch.set_flush_denormal(True)
    try:
        main()
    except DeshadowError as error:
        sys.exit(str(error))
