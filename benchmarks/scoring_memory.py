"""The peak memory of the commands that score, on one rendered sample enlarged to 24 megapixels.

Each runs as a process of its own, so the figure includes Python and the libraries. Linux only.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from napari_deshadow import load_sample
from napari_deshadow.io.project.strokes import encode_strokes

SIZE = (6000, 4000)  # pixels
COMMANDS = (
    "evaluate set --results result",
    "evaluate set --results result --size 256",
    "evaluate set",
    "check set",
)


def write_case(folder: Path) -> None:
    sample = load_sample("hand_on_brick")
    pictures = {
        "set/image": sample.image,
        "set/truth": sample.truth,
        "set/strokes": encode_strokes(sample.lit, sample.shadow),
        "result": sample.image // np.uint8(2) + sample.truth // np.uint8(2),
    }
    for part, pixels in pictures.items():
        (folder / part).mkdir(parents=True)
        large = Image.fromarray(pixels).resize(SIZE, Image.Resampling.NEAREST)
        large.save(folder / part / "a.png", compress_level=1)


def peak(command: str, folder: str) -> float:
    """The most resident memory that a command takes, in GiB."""
    arguments = [sys.executable, "-m", "napari_deshadow.cli", *command.split()]
    process = subprocess.Popen(arguments, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"deshadow {command} failed.")
    return usage.ru_maxrss / 2**20


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_case(Path(scratch))
        for command in COMMANDS:
            print(f"{peak(command, scratch):.2f} GiB  deshadow {command}", flush=True)
