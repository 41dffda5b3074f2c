"""A widget has no flags, so the environment raises its limits."""

import os
from pathlib import Path

from ...core.errors import DeshadowError
from ...io.limits import MAX_PIXELS, MAX_WORK_BYTES
from ...io.project.work import Work, load_work


def _limit(name: str, default: int) -> int:
    try:
        return int(os.environ.get(name, default))
    except ValueError:
        raise DeshadowError(f"{name} must be a whole number.") from None


def max_pixels() -> int:
    """The largest photo to read."""
    return _limit("DESHADOW_MAX_PIXELS", MAX_PIXELS)


def max_work_bytes() -> int:
    """The largest saved work to read."""
    return _limit("DESHADOW_MAX_WORK_BYTES", MAX_WORK_BYTES)


def read_work(path: Path) -> Work:
    """Saved work, within the widgets' limits."""
    return load_work(path, max_bytes=max_work_bytes(), max_pixels=max_pixels())
