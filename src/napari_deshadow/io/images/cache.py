"""A thread-safe cache of the most recently used results, limited by their size in memory.

cachetools stores and evicts the values, and makes threads wait for each other. This module adds
the size of a value in bytes, and lets each call bring its own function.
"""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from cachetools import LRUCache, cached

Value = TypeVar("Value")

ENTRY_BYTES = 1024
"""Bytes added to the size of every value, so that values without arrays are evicted too."""


class ResultCache:
    """A least-recently-used cache with a budget of memory, for any number of threads.

    A value's size is its ``nbytes`` attribute, if it has one. The newest value is always kept, even
    if it is larger than the whole budget.

    Parameters
    ----------
    budget : int
        The total size of the values to keep, in bytes.
    """

    def __init__(self, budget: int) -> None:
        budget = max(budget, 1)

        def size_of(value: Any) -> int:
            # LRUCache refuses a value that is larger than the budget. A very large tile would then
            # be decoded again for every piece that is read from it.
            return min(getattr(value, "nbytes", 0) + ENTRY_BYTES, budget)

        @cached(
            LRUCache(budget, getsizeof=size_of),
            key=lambda key, make: key,
            condition=threading.Condition(),
        )
        def get_or_make(key: Hashable, make: Callable[[], Any]) -> Any:
            return make()

        self._get_or_make = get_or_make

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Return the cached value of a key, or else call ``make`` and cache its result.

        If another thread is already making the value of this key, wait for it. Values of different
        keys are made at the same time. If ``make`` raises, nothing is cached.
        """
        return self._get_or_make(key, make)
