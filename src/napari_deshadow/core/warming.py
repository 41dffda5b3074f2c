"""Compile the kernels before they are needed."""

import threading
from functools import cache

import numpy as np

from .numerics.affinity import density
from .numerics.multigrid import PoissonSystem
from .numerics.shrinking import area_means, count_in_cells
from .rendering.evening import even_out
from .rendering.octaves import compile_kernels


@cache
def warm_up(method: str | None = None) -> None:
    """Compile, or load from the cache, every kernel; for ``"paper"``, also import scikit-learn."""
    ones = np.ones((5, 5), np.float32)
    density(ones, ones, 1, 1, 1, 1)
    PoissonSystem(ones, ones[1:], ones[:, 1:]).solve(ones)
    compile_kernels()
    brushed = np.eye(5, dtype=bool)
    area_means(brushed.view(np.uint8), (2, 2))
    count_in_cells(brushed, (2, 2))
    even_out(ones[..., None], brushed, ~brushed, ones > 0, 1)
    if method == "paper":
        import sklearn.cluster
        import sklearn.neighbors  # noqa: F401


@cache
def warm_up_in_background() -> None:
    """Start that once, while the user is still choosing a photo and drawing."""
    threading.Thread(target=warm_up, name="deshadow-warm-up").start()
