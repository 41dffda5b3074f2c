"""Type aliases shared by every module."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array = NDArray[Any]
else:  # NumPy would be most of the time that the command takes to show its help
    Array = Any
Box = tuple[slice, slice]

Progress = Callable[[str, float], object]
"""Called with what is about to run and the share done so far. Raise from it to cancel."""
Frame = tuple[int, ...]
"""A position on each of a stack's axes before the rows. A single photo is ``()``."""


def no_progress(step: str, fraction: float) -> None:
    """The progress callback of callers that do not watch."""
