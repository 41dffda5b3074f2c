"""Compile inner loops with Numba, and share work between cores.

Kernels are serial and release the GIL. Numba's own parallel loops would abort napari under
the workqueue threading layer.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator, suppress
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import cv2
import numba
import numpy as np
from numba.core.caching import FunctionCache

from ..types import Array

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Output = TypeVar("Output")

MAX_THREADS = 8
MAX_SERIAL_PRODUCT = 250_000  # multiplications; OpenBLAS goes parallel from 262,144

# glibc hands big blocks back to the system at once, until it has seen a bigger one freed. Without
# this, faulting the pages of each temporary array in again takes a fifth of a run.
np.empty(31 << 20, np.uint8)


class _OptionalCache(FunctionCache):
    """Numba's disk cache, without which a kernel still runs, as when the disk is full."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except (OSError, EOFError, UnpicklingError):
            self._forget()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except (OSError, EOFError, UnpicklingError):
            self._forget()

    def _forget(self) -> None:
        # The index is written first, and may now point to code from an older source file.
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


def kernel(function: Function) -> Function:
    """Compile a function with Numba on first use, with a disk cache wherever one can be written.

    Call a kernel only from Python. A function that kernels call must be an `inline_kernel`.
    """
    compiled = numba.njit(nogil=True, fastmath=True, error_model="numpy")(function)
    with suppress(RuntimeError, OSError):  # no folder can be written
        compiled._cache = _OptionalCache(function)  # as cache=True does with Numba's own
    return cast(Function, compiled)


def inline_kernel(function: Function) -> Function:
    """Compile a function that only kernels call, as a part of each kernel that calls it.

    Without inlining, the function has two copies under one symbol: its own, and one that is
    optimised again inside the caller. With ``fastmath``, the two may round differently. The process
    that compiles them runs the first, and a process that loads the caller from the disk cache runs
    the second. The results of the two processes would then differ in their last bits.
    """
    compiled = numba.njit(fastmath=True, error_model="numpy", forceinline=True)(function)
    return cast(Function, compiled)


def is_compiled(function: Any) -> bool:
    """Tell whether a kernel has been compiled, in this process or into the disk cache."""
    if function.signatures:
        return True
    with suppress(AttributeError, OSError, EOFError, UnpicklingError):  # There may be no cache.
        return bool(function._cache._cache_file._load_index())
    return False


def read_only(array: Array) -> Array:
    """A view for a kernel to read. Otherwise it compiles twice: a caller's array may be locked."""
    view = array.view()
    view.flags.writeable = False
    return view


class _SerialOpenCV(ContextDecorator):
    """Holds OpenCV to one thread while any run is under way.

    Its jobs here are small, and its idle threads spin on the cores that ours need.
    """

    def __init__(self) -> None:
        self._lock, self._runs, self._threads = threading.Lock(), 0, 0

    def __enter__(self) -> None:
        with self._lock:
            self._runs += 1
            if self._runs == 1:
                self._threads = cv2.getNumThreads()
                cv2.setNumThreads(1)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._runs -= 1
            if self._runs == 0:
                cv2.setNumThreads(self._threads)


serial_opencv = _SerialOpenCV()


def matmul(left: Array, right: Array) -> Array:
    """The matrix product, in pieces too small to wake BLAS's threads, which spin likewise."""
    rows = max(MAX_SERIAL_PRODUCT // max(right.size, 1), 2)
    whole, right = len(left) // rows * rows, np.ascontiguousarray(right)
    out = np.empty((len(left), right.shape[1]), np.result_type(left, right))
    pieces = out[:whole].reshape(-1, rows, right.shape[1])
    np.matmul(left[:whole].reshape(-1, rows, left.shape[1]), right, out=pieces)
    np.matmul(left[whole:], right, out=out[whole:])
    return out


def parallel_map(function: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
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


def run_concurrently(*jobs: Callable[[], Any]) -> list[Any]:
    """Run a few different jobs at once."""
    return parallel_map(lambda job: job(), jobs)
