"""Return freed memory to the operating system, to lower the peak memory of a short command.

glibc keeps the memory that the stages have freed, over 100 MB, to reuse it in later runs. It never
puts a full-size result there, so the two add up. Trimming lowers that peak, but slows the next run.
With other C libraries, these functions do nothing.
"""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

LARGE = 32 << 20
"""The size, in bytes, from which glibc always takes new pages instead of reusing freed ones."""
M_ARENA_MAX = -8
"""The option of ``mallopt`` that limits the number of heaps, from ``malloc.h``."""

_trimming_enabled = ContextVar("trimming_enabled", default=False)


def _call_glibc(name: str, *arguments: object) -> None:
    """Call a function of the C library, if it has one of that name."""
    if sys.platform == "linux":
        function = getattr(ctypes.CDLL(None), name, None)
        if function:
            function(*arguments)


@contextmanager
def trim_malloc() -> Iterator[None]:
    """Enable `release_freed_memory` within a ``with`` block.

    It also makes new threads share one heap, so that they reuse what other threads have freed. That
    setting lasts for the rest of the process.
    """
    _call_glibc("mallopt", M_ARENA_MAX, 1)
    token = _trimming_enabled.set(True)
    try:
        yield
    finally:
        _trimming_enabled.reset(token)


def release_freed_memory(size: int) -> None:
    """Trim the heap before ``size`` bytes are allocated, if that is `LARGE` and trimming is on."""
    if size >= LARGE and _trimming_enabled.get():
        _call_glibc("malloc_trim", ctypes.c_size_t(0))
