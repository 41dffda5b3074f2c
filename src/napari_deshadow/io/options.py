"""What a user may say about a photo's bands. Loads no numerical library, as help must not."""

from typing import Any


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
