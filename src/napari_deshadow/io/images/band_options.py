"""Collect the options with which a user describes a photo's bands.

This module imports no numerical library, so that the command's help appears quickly.
"""

from typing import Any

BAND_OPTIONS = ("channel_axis", "alpha", "nodata", "value_range", "bands")
"""The band options that a user can give. The others, such as ``scale``, come from the file."""


def band_options(
    channel_axis: int | None, alpha: bool | None, nodata: float | None, value_range: Any
) -> dict[str, Any]:
    """Return the options that are not None, as keywords for `remove_shadow`."""
    options = {
        "channel_axis": channel_axis,
        "alpha": alpha,
        "nodata": nodata,
        "value_range": value_range,
    }
    return {name: value for name, value in options.items() if value is not None}


def chosen_bands(bands: Any) -> dict[str, Any]:
    """Return the bands to relight as a keyword, or an empty dict if none were chosen."""
    return {} if bands is None else {"bands": bands}


def user_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return only the options that are among `BAND_OPTIONS`."""
    return {name: value for name, value in options.items() if name in BAND_OPTIONS}
