"""Hand freed memory back to the system, where a low peak counts for more than the next run's speed.

glibc keeps what the stages have freed, over 100 MB of it, for later runs; but it puts no full-size
result there. Other allocators need none of this.
"""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

LARGE = 32 << 20  # bytes; glibc always takes fresh pages for so many
M_ARENA_MAX = -8

_trimming_enabled = ContextVar("thrifty", default=False)


def _call_glibc(name: str, *arguments: object) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)


@contextmanager
def trim_malloc() -> Iterator[None]:
    """Let `release_freed_memory` act. From now on, new threads of the process reuse what others have freed."""
    _call_glibc("mallopt", M_ARENA_MAX, 1)
    token = _trimming_enabled.set(True)
    try:
        yield
    finally:
        _trimming_enabled.reset(token)


def release_freed_memory(size: int) -> None:
    """Call before allocating so many bytes at once."""
    if size >= LARGE and _trimming_enabled.get():
        _call_glibc("malloc_trim", ctypes.c_size_t(0))
