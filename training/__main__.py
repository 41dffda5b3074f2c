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

SAVE_EVERY = 50  # steps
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

    start, recent = time.monotonic(), []
    while trainer.step < options.steps:
        recent.append(trainer.train_step(options.steps))
        if trainer.step % SAVE_EVERY == 0 or trainer.step == options.steps:
            trainer.save(checkpoint)
            means = (f"{name} {np.mean([each[name] for each in recent]):.3f}" for name in recent[0])
            minutes, losses = (time.monotonic() - start) / 60, ", ".join(means)
            print(f"Step {trainer.step}, {minutes:.1f} min: {losses}", flush=True)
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
