"""Spare a short command the costs of starting that do nothing for it."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

from ..core.numerics.memory import trim_malloc
from .printing import note

BLAS = "scipy.linalg.cython_blas"


def _import_numba_without_blas() -> None:
    """Before it loads any kernel, Numba imports much of SciPy, just to see whether BLAS is there.

    It asks on behalf of ``np.correlate``, which no kernel of ours uses. So it is told no.
    """
    if "scipy.linalg" in sys.modules:
        return
    sys.modules[BLAS] = None  # type: ignore[assignment]
    try:
        with suppress(ImportError):  # another release may have moved it
            import_module("numba.np.arraymath")
    finally:
        del sys.modules[BLAS]


def announce_compiling() -> None:
    """Say why this run is slow, if it is the first after an install."""
    from ..core.rendering.gain import is_first_use

    if is_first_use():
        note("The first run after an install compiles for about ten seconds. Later runs do not.")


@contextmanager
def quick_start() -> Iterator[None]:
    """For a command that has the process to itself."""
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)  # imports make that many lasting objects, over and over, and no litter
    try:
        _import_numba_without_blas()
        with trim_malloc():
            yield
    finally:
        gc.set_threshold(*thresholds)
