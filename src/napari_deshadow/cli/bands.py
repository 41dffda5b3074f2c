"""The options that say what a photo's bands, values and pages mean."""

import re
from typing import Annotated, Literal

import typer

from ..core.errors import DeshadowError
from ..io.options import band_options as band_options

ChannelAxis = Annotated[int | None, typer.Option(help="The bands' axis in a TIFF stack.")]
Alpha = Annotated[
    bool | None, typer.Option("--alpha/--no-alpha", help="Whether the last band is alpha.")
]
NoData = Annotated[float | None, typer.Option(help="The value of missing pixels.")]
ValueRange = Annotated[
    tuple[float, float] | None, typer.Option(metavar="BLACK WHITE", help="The data's range.")
]
FrameList = Annotated[
    str | None,
    typer.Option("--frames", metavar="all|0,2,5-9", help="The frames of a TIFF to relight."),
]


def parse_frames(text: str | None) -> list[int] | Literal["all"] | None:
    """The frames that --frames names."""
    if text is None or text.strip().lower() == "all":
        return None if text is None else "all"
    frames: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,6})\s*(?:-\s*(\d{1,6})\s*)?", part)
        span = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
        if not span:
            raise DeshadowError(f"--frames takes all, or numbers such as 0,2,5-9, not {text!r}.")
        frames += span
    return frames
