"""What a user may say about a photo's bands. Loads no numerical library, as help must not."""

from typing import Any

BAND_OPTIONS = ("channel_axis", "alpha", "nodata", "value_range", "bands")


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


def chosen_bands(bands: Any) -> dict[str, Any]:
    """The choice of bands to relight as a keyword, if one was made."""
    return {} if bands is None else {"bands": bands}


def user_options(options: dict[str, Any]) -> dict[str, Any]:
    """Leave out the options that only a photo's file gives, such as its bands' scales."""
    return {name: value for name, value in options.items() if name in BAND_OPTIONS}
