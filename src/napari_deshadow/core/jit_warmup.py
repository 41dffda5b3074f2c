"""Compile the kernels before they are needed."""

import threading
from functools import cache

import numpy as np

from .numerics.affinity import density
from .numerics.multigrid import PoissonSystem
from .rendering.gain import is_first_use
from .rendering.jit_warmup import compile_kernels
from .types import Progress


@cache
def warm_up(method: str | None = None) -> None:
    """Compile, or load from the cache, every kernel; for ``"paper"``, also import scikit-learn."""
    ones = np.ones((5, 5), np.float32)
    density(ones, ones, 1, 1, 1, 1)
    PoissonSystem(ones, ones[1:], ones[:, 1:]).solve(ones)
    compile_kernels()
    if method == "paper":
        import sklearn.cluster
        import sklearn.neighbors  # noqa: F401


@cache
def warm_up_in_background() -> threading.Thread | None:
    """Start that once, while the user is still drawing. Return the thread if it has to compile."""
    has_to_compile = is_first_use()
    thread = threading.Thread(target=warm_up, name="deshadow-warm-up")
    thread.start()
    return thread if has_to_compile else None


def wait_for_kernels(progress: Progress) -> None:
    """If the kernels are being compiled, say so until they are ready."""
    thread = warm_up_in_background()
    while thread and thread.is_alive():
        progress("Compiling, once after an install", 0.0)
        thread.join(0.1)
