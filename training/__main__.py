"""Train, validate and export: ``python -m training GROUNDS RUN``. Run it again to resume."""

import argparse
import io
import sys
import time
from pathlib import Path

import cv2
import safetensors.numpy
import torch

from napari_deshadow import DeshadowError
from napari_deshadow.core.refined.finding.network.encoder import folded_weights
from napari_deshadow.io.atomic import make_folder, write_bytes
from napari_deshadow.io.encoder import read_encoder

from .export import export, exported_weights
from .model import Encoder
from .renderer.grounds import Grounds
from .trainer import Trainer

CHECKPOINT_VERSION = 1
SAVE_EVERY = 100  # steps


def _arguments(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    add = parser.add_argument
    add("grounds", type=Path, help="a folder of folders of JPEG photos with no shadows")
    add("run", type=Path, help="the folder for the checkpoint and the exported graphs")
    add("--steps", type=int, default=18_000, help="in all; the rate falls to 0 over them")
    add("--seed", type=int, default=0)
    add("--start-from", type=Path, help="an exported decoder.onnx to begin with")
    add("--validate-every", type=int, default=1000, help="steps between validation and export")
    add("--validation-scenes", type=int, default=80)
    add("--threads", type=int, default=1)
    add("--float32", action="store_true", help="faster on processors without bfloat16")
    return parser.parse_args(arguments)


def _save(trainer: Trainer, path: Path) -> None:
    file = io.BytesIO()
    torch.save({"version": CHECKPOINT_VERSION, **trainer.state()}, file)
    write_bytes(path, file.getvalue(), overwrite=True)


def main(arguments: list[str] | None = None) -> None:
    """Train to the last step, from the run's checkpoint if it has one."""
    options = _arguments(arguments)
    torch.set_num_threads(options.threads)
    grounds, held_out = Grounds.split(options.grounds)
    encoder = Encoder(folded_weights(safetensors.numpy.load(read_encoder())))
    trainer = Trainer(encoder, options.seed, torch.float32 if options.float32 else torch.bfloat16)
    checkpoint = make_folder(options.run) / "checkpoint.pt"
    if checkpoint.exists():
        state = torch.load(checkpoint, weights_only=True)
        if state.get("version") != CHECKPOINT_VERSION:
            raise DeshadowError(
                f"{checkpoint} is not a checkpoint of version {CHECKPOINT_VERSION}."
            )
        trainer.restore(state)
    elif options.start_from:
        for decoder in (trainer.decoder, trainer.average):
            decoder.load_state_dict(exported_weights(options.start_from))

    recent = []
    while trainer.step < options.steps:
        start = time.monotonic()
        recent.append(trainer.learn(grounds, options.steps))
        trainer.seconds += time.monotonic() - start
        last = trainer.step == options.steps
        if last or trainer.step % SAVE_EVERY == 0:
            _save(trainer, checkpoint)
            loss, recent = sum(recent) / len(recent), []
            print(
                f"step {trainer.step}, {trainer.seconds / 60:.1f} min: loss {loss:.3f}", flush=True
            )
        if last or trainer.step % options.validate_every == 0:
            scores = trainer.validate(held_out, options.validation_scenes)
            print("IoU:", ", ".join(f"{k} {v:.3f}" for k, v in scores.items()), flush=True)
            export(encoder, trainer.average, options.run)
    export(encoder, trainer.average, options.run)


if __name__ == "__main__":
    cv2.setNumThreads(1)
    torch.set_flush_denormal(True)
    try:
        main()
    except DeshadowError as error:
        sys.exit(str(error))
