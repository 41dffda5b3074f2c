"""Compile the Numba kernels before they are needed, so that the first run does not wait for it."""

import threading
from functools import cache

import numpy as np

from .numerics.affinity import kernel_density
from .numerics.multigrid import PoissonSystem
from .rendering.gain import is_first_use
from .rendering.jit_warmup import compile_kernels
from .types import Progress

POLL_SECONDS = 0.1  # The time between two chances to cancel, while the kernels compile.


@cache
def warm_up(method: str | None = None) -> None:
    """Compile every kernel, or load it from the disk cache, by calling it on a tiny array.

    For the method ``"paper"``, also import scikit-learn, which is slow to import.
    """
    ones = np.ones((5, 5), np.float32)
    kernel_density(ones, ones, 1, 1, 1, 1)
    PoissonSystem(ones, ones[1:], ones[:, 1:]).solve(ones)
    compile_kernels()
    if method == "paper":
        import sklearn.cluster
        import sklearn.neighbors  # noqa: F401


@cache
def warm_up_in_background() -> threading.Thread | None:
    """Start `warm_up` on a thread, once in a process, so that it runs while the user draws.

    Return the thread if it has to compile, and None if it only loads from the cache.
    """
    has_to_compile = is_first_use()
    thread = threading.Thread(target=warm_up, name="deshadow-warm-up")
    thread.start()
    return thread if has_to_compile else None


def wait_for_kernels(progress: Progress) -> None:
    """Wait while the kernels are being compiled, and report that as progress."""
    thread = warm_up_in_background()
    while thread and thread.is_alive():
        progress("Compiling, once after an install", 0.0)
        thread.join(POLL_SECONDS)
