"""The options that say what a photo's bands, values and pages mean."""

import re
from typing import Annotated, Literal

import typer

from ..core.errors import DeshadowError
from ..io.images.band_options import band_options as band_options

ChannelAxis = Annotated[int | None, typer.Option(help="The bands' axis in a TIFF stack.")]
Alpha = Annotated[
    bool | None, typer.Option("--alpha/--no-alpha", help="Whether the last band is alpha.")
]
NoData = Annotated[float | None, typer.Option(help="The value of missing pixels.")]
ValueRange = Annotated[
    tuple[float, float] | None, typer.Option(metavar="BLACK WHITE", help="The data's range.")
]
BandList = Annotated[
    str | None,
    typer.Option(
        "--bands", metavar="1-3,5|NAMES", help="The bands to relight. [default: all that are light]"
    ),
]
FrameList = Annotated[
    str | None,
    typer.Option("--frames", metavar="all|0,2,5-9", help="The frames of a TIFF to relight."),
]


def _parse_range(text: str) -> range | None:
    """The numbers that one part of a list stands for, if it is of numbers."""
    found = re.fullmatch(r"\s*(\d{1,6})\s*(?:-\s*(\d{1,6})\s*)?", text)
    return range(int(found[1]), int(found[2] or found[1]) + 1) if found else None


def parse_frames(text: str | None) -> list[int] | Literal["all"] | None:
    """The frames that --frames names."""
    if text is None or text.strip().lower() == "all":
        return None if text is None else "all"
    frames: list[int] = []
    for part in text.split(","):
        if not (span := _parse_range(part)):
            raise DeshadowError(f"--frames takes all, or numbers such as 0,2,5-9, not {text!r}.")
        frames += span
    return frames


def parse_bands(text: str | None) -> list[int | str] | None:
    """The bands that --bands names: numbers from 1, and names that the photo's file must know."""
    if text is None:
        return None
    bands: list[int | str] = []
    for part in text.split(","):
        span = _parse_range(part)
        if not part.strip() or (span is not None and (not span or 0 in span)):
            raise DeshadowError(
                f"--bands takes names, or numbers from 1 such as 1-3,5, not {text!r}."
            )
        bands += span or [part.strip()]
    return bands
