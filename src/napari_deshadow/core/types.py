"""Define the type aliases that every module shares."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array = NDArray[Any]
else:
    # Importing NumPy here would take most of the time that the command needs to show its help.
    Array = Any

Box = tuple[slice, slice]
"""A rectangle of a picture, as a slice of its rows and a slice of its columns."""
Progress = Callable[[str, float], object]
"""A callback that takes a label for the next work, and the fraction done. It raises to cancel."""
Frame = tuple[int, ...]
"""The index of one photo in a stack, on each axis before the rows. A single photo has ``()``."""


def no_progress(label: str, fraction: float) -> None:
    """Ignore a progress report. This is the default callback."""
