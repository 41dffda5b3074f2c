"""Compile inner loops with Numba, and share work between cores.

A kernel is a function that Numba compiles. Kernels are serial and release the GIL, so ordinary
threads can run them in parallel. Numba's own parallel loops are not used: under its ``workqueue``
threading layer, they abort napari when a worker thread runs them.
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
"""The most threads that `parallel_map` uses."""
MAX_SERIAL_PRODUCT = 250_000
"""The most multiplications in one BLAS call. OpenBLAS starts its threads from 262,144."""

# Allocate and free 31 MiB, to raise glibc's dynamic mmap threshold. glibc returns each large freed
# block to the system at once, until it has seen a larger one freed. Without this line, the page
# faults of the temporary arrays take a fifth of a run.
np.empty(31 << 20, np.uint8)


class _OptionalCache(FunctionCache):
    """Numba's disk cache, but a full disk or a damaged file does not stop the kernel."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except (OSError, EOFError, UnpicklingError):
            self._delete_index()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except (OSError, EOFError, UnpicklingError):
            self._delete_index()

    def _delete_index(self) -> None:
        # The index is written first, and may now point to code from an older source file.
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


def kernel(function: Function) -> Function:
    """Compile a function with Numba on first use, with a disk cache wherever one can be written.

    Call a kernel only from Python. A function that kernels call must be an `inline_kernel`.
    """
    compiled = numba.njit(nogil=True, fastmath=True, error_model="numpy")(function)
    # This is what cache=True does, with our cache class. It fails if no folder can be written.
    with suppress(RuntimeError, OSError):
        compiled._cache = _OptionalCache(function)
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
    """Return a read-only view of an array, to pass to a kernel.

    Numba compiles a kernel separately for writable and for read-only arrays, and a user's array may
    be either. With this view, the kernel is compiled only once.
    """
    view = array.view()
    view.flags.writeable = False
    return view


class _SerialOpenCV(ContextDecorator):
    """A context manager and decorator that limits OpenCV to one thread.

    Our OpenCV calls are small, and its idle threads busy-wait on the cores that our threads need.
    The setting is global, so it is restored only when the last of any overlapping uses ends.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._active_uses = 0
        self._saved_thread_count = 0

    def __enter__(self) -> None:
        with self._lock:
            self._active_uses += 1
            if self._active_uses == 1:
                self._saved_thread_count = cv2.getNumThreads()
                cv2.setNumThreads(1)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._active_uses -= 1
            if self._active_uses == 0:
                cv2.setNumThreads(self._saved_thread_count)


serial_opencv = _SerialOpenCV()


def matmul(left: Array, right: Array) -> Array:
    """Return ``left @ right``, computed on the calling thread.

    The product is split into blocks of rows that are too small for BLAS to start its threads. Like
    OpenCV's, those threads would busy-wait on the cores that ours need.

    Parameters
    ----------
    left : (N, K) array
        The left factor. N may be large.
    right : (K, M) array
        The right factor, which should be small.

    Returns
    -------
    (N, M) array
    """
    block_rows = max(MAX_SERIAL_PRODUCT // max(right.size, 1), 2)
    split = len(left) // block_rows * block_rows
    right = np.ascontiguousarray(right)
    out = np.empty((len(left), right.shape[1]), np.result_type(left, right))
    out_blocks = out[:split].reshape(-1, block_rows, right.shape[1])
    np.matmul(left[:split].reshape(-1, block_rows, left.shape[1]), right, out=out_blocks)
    np.matmul(left[split:], right, out=out[split:])
    return out


def parallel_map(function: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
    """Apply a function to each item, on the calling thread and on worker threads.

    If a call raises, no further item is started. The error is raised here, after the calls that
    were already running have ended.

    Parameters
    ----------
    function : callable
        It takes one item. It gains from the threads only as far as it releases the GIL.
    items : iterable
        They are started in order.

    Returns
    -------
    list
        The results, in the order of the items.
    """
    items = list(items)
    thread_count = min(len(items), os.cpu_count() or 1, MAX_THREADS)
    if thread_count <= 1:
        return [function(item) for item in items]

    outputs: list[Any] = [None] * len(items)
    # The queue holds the items' indices, and then one None for each thread, which tells it to stop.
    stop_signals = [None] * thread_count
    queue: deque[int | None] = deque([*range(len(items)), *stop_signals])

    def work() -> None:
        try:
            while (index := queue.popleft()) is not None:
                outputs[index] = function(items[index])
        except BaseException:
            queue.extendleft(stop_signals)
            raise

    with ThreadPoolExecutor(thread_count - 1) as pool:
        workers = [pool.submit(work) for _ in range(thread_count - 1)]
        work()
    for worker in workers:
        worker.result()
    return outputs


def run_concurrently(*jobs: Callable[[], Any]) -> list[Any]:
    """Call several functions at the same time, and return their results in order."""
    return parallel_map(lambda job: job(), jobs)
