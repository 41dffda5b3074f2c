"""Make ``deshadow remove`` start fast, by skipping imports and garbage collections."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

from ..core.numerics.memory import trim_malloc
from .printing import print_note

BLAS = "scipy.linalg.cython_blas"
# Allocations between garbage collections. Imports make many lasting objects and little garbage.
GC_THRESHOLD = 50_000


def _import_numba_without_blas() -> None:
    """Import Numba's array maths while SciPy's BLAS is hidden.

    Before it loads any kernel, Numba imports much of SciPy just to see whether BLAS is there. It
    needs to know for ``np.correlate``, which none of our kernels uses.
    """
    if "scipy.linalg" in sys.modules:
        return
    # A module that is None in sys.modules makes its import fail.
    sys.modules[BLAS] = None  # type: ignore[assignment]
    try:
        with suppress(ImportError):  # another release of Numba may have moved it
            import_module("numba.np.arraymath")
    finally:
        del sys.modules[BLAS]


def announce_compiling() -> None:
    """Say why this run is slow, if it is the first after an install."""
    from ..core.rendering.gain import is_first_use

    if is_first_use():
        print_note(
            "The first run after an install compiles for about ten seconds. Later runs do not."
        )


@contextmanager
def quick_start() -> Iterator[None]:
    """Apply the savings, and trim freed memory. Only for a command that owns its process."""
    thresholds = gc.get_threshold()
    gc.set_threshold(GC_THRESHOLD)
    try:
        _import_numba_without_blas()
        with trim_malloc():
            yield
    finally:
        gc.set_threshold(*thresholds)
