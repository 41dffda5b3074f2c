"""Compile the kernels before they are needed."""

import threading
from functools import cache

import numpy as np

from .numerics.affinity import density
from .numerics.multigrid import PoissonSystem
from .rendering.rehearsal import rehearse


@cache
def warm_up(method: str | None = None) -> None:
    """Compile, or load from the cache, every kernel; for ``"paper"``, also import scikit-learn."""
    ones = np.ones((5, 5), np.float32)
    density(ones, ones, 1, 1, 1, 1)
    PoissonSystem(ones, ones[1:], ones[:, 1:]).solve(ones)
    rehearse()
    if method == "paper":
        import sklearn.cluster
        import sklearn.neighbors  # noqa: F401


@cache
def warm_up_in_background() -> None:
    """Start that once, while the user is still choosing a photo and drawing."""
    threading.Thread(target=warm_up, name="deshadow-warm-up").start()
