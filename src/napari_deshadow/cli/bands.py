"""The options that say what a photo's bands and values mean."""

from typing import Annotated, Any

import typer

ChannelAxis = Annotated[int | None, typer.Option(help="The bands' axis in a TIFF stack.")]
Alpha = Annotated[
    bool | None, typer.Option("--alpha/--no-alpha", help="Whether the last band is alpha.")
]
NoData = Annotated[float | None, typer.Option(help="The value of missing pixels.")]
ValueRange = Annotated[
    tuple[float, float] | None, typer.Option(metavar="BLACK WHITE", help="The data's range.")
]


def band_options(
    channel_axis: int | None, alpha: bool | None, nodata: float | None, value_range: Any
) -> dict[str, Any]:
    """Those that were given, as keywords."""
    given = {
        "channel_axis": channel_axis,
        "alpha": alpha,
        "nodata": nodata,
        "value_range": value_range,
    }
    return {name: value for name, value in given.items() if value is not None}
