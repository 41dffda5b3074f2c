"""Read the limits on the size of files from environment variables, since widgets have no flags."""

import os
from pathlib import Path

from ...core.errors import DeshadowError
from ...io.limits import MAX_PIXELS, MAX_WORK_BYTES
from ...io.project.work import Work, load_work


def _from_environment(name: str, default: int) -> int:
    try:
        return int(os.environ.get(name, default))
    except ValueError:
        raise DeshadowError(f"{name} must be a whole number.") from None


def max_pixels() -> int:
    """Return the number of pixels of the largest photo that may be read."""
    return _from_environment("DESHADOW_MAX_PIXELS", MAX_PIXELS)


def max_work_bytes() -> int:
    """Return the size, in bytes, of the largest saved work that may be read."""
    return _from_environment("DESHADOW_MAX_WORK_BYTES", MAX_WORK_BYTES)


def read_work(path: Path) -> Work:
    """Read saved work within these limits."""
    return load_work(path, max_bytes=max_work_bytes(), max_pixels=max_pixels())
