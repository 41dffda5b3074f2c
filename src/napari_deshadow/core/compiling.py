"""Compile inner loops with Numba, and share work between cores.

Kernels are serial and release the GIL. Numba's own parallel loops would abort napari under
the workqueue threading layer.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Output = TypeVar("Output")

MAX_THREADS = 8

# glibc hands big blocks back to the system at once, until it has seen a bigger one freed. Without
# this, faulting the pages of each temporary array in again takes a fifth of a run.
np.empty(31 << 20, np.uint8)


def kernel(function: Function) -> Function:
    """Compile on first use, with a disk cache wherever one can be written."""
    options: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def in_parallel(function: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
    """Map in order, on this thread and helpers. After a failure, no further item begins."""
    items = list(items)
    outputs: list[Any] = [None] * len(items)
    queue: deque[int | None] = deque(range(len(items)))

    def work() -> None:
        try:
            while (index := queue.popleft()) is not None:
                outputs[index] = function(items[index])
        except BaseException:
            queue.extendleft([None] * threads)
            raise

    threads = min(len(items), os.cpu_count() or 1, MAX_THREADS)
    if threads <= 1:
        return [function(item) for item in items]
    queue.extend([None] * threads)
    with ThreadPoolExecutor(threads - 1) as pool:
        helpers = [pool.submit(work) for _ in range(threads - 1)]
        work()
    for helper in helpers:
        helper.result()
    return outputs


def side_by_side(*jobs: Callable[[], Any]) -> list[Any]:
    """Run a few different jobs at once."""
    return in_parallel(lambda job: job(), jobs)
