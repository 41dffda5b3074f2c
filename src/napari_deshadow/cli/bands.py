"""Define and parse the options that describe a photo's bands, values and frames."""

import re
from typing import Annotated, Literal

import typer

from ..core.errors import DeshadowError
from ..io.images.band_options import band_options as band_options

ChannelAxis = Annotated[
    int | None,
    typer.Option(
        help="Take this axis of a TIFF stack as its bands, counting from 0. By default the file "
        "says which it is."
    ),
]
Alpha = Annotated[
    bool | None,
    typer.Option(
        "--alpha/--no-alpha",
        help="Say whether the last band is alpha. By default the file says, or it is guessed.",
    ),
]
NoData = Annotated[
    float | None,
    typer.Option(
        help="Treat pixels with this value as missing. By default the file says, or it is guessed."
    ),
]
ValueRange = Annotated[
    tuple[float, float] | None,
    typer.Option(
        metavar="BLACK WHITE",
        help="Take these two values as black and white. By default the file says, or they are "
        "guessed.",
    ),
]
BandList = Annotated[
    str | None,
    typer.Option(
        "--bands",
        metavar="1-3,5|NAMES",
        help="Relight only these bands. Give numbers from 1, or the file's names for them. By "
        "default every band of reflected light is relit.",
    ),
]
FrameList = Annotated[
    str | None,
    typer.Option(
        "--frames",
        metavar="all|0,2,5-9",
        help="Relight these frames of a TIFF, counting from 0, as well as those that have marks.",
    ),
]


def _parse_range(text: str) -> range | None:
    """Return the numbers that text such as ``3`` or ``5-9`` stands for. Other text gives None."""
    match = re.fullmatch(r"\s*(\d{1,6})\s*(?:-\s*(\d{1,6})\s*)?", text)
    if match is None:
        return None
    first = int(match[1])
    last = int(match[2] or first)
    return range(first, last + 1)


def parse_frames(text: str | None) -> list[int] | Literal["all"] | None:
    """Return the frames that --frames names, or None if it was not given."""
    if text is None:
        return None
    if text.strip().lower() == "all":
        return "all"
    frames: list[int] = []
    for part in text.split(","):
        numbers = _parse_range(part)
        if not numbers:
            raise DeshadowError(f"--frames takes all, or numbers such as 0,2,5-9, not {text!r}.")
        frames += numbers
    return frames


def parse_bands(text: str | None) -> list[int | str] | None:
    """Return the numbers and the names that --bands lists, or None if it was not given."""
    if text is None:
        return None
    bands: list[int | str] = []
    for part in text.split(","):
        numbers = _parse_range(part)
        if numbers is None and part.strip():
            bands.append(part.strip())
        elif numbers and 0 not in numbers:
            bands += numbers
        else:
            raise DeshadowError(
                f"--bands takes names, or numbers from 1 such as 1-3,5, not {text!r}."
            )
    return bands
