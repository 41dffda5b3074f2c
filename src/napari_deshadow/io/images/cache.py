"""Keep the latest results, within a budget of memory, for any number of threads."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")
ENTRY_BYTES = 1024  # what an entry with no arrays counts for


class Memo:
    """Values say how large they are by ``nbytes``. Two threads never make the same one at once."""

    def __init__(self, budget: int) -> None:
        self._budget, self._used, self._lock = budget, 0, threading.Lock()
        self._kept: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._making: dict[Hashable, threading.Event] = {}

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """The value that is kept for a key, or else a new one."""
        while True:
            with self._lock:
                if key in self._kept:
                    self._kept.move_to_end(key)
                    return self._kept[key][0]
                if (other := self._making.get(key)) is None:
                    self._making[key] = threading.Event()
                    break
            other.wait()
        try:
            self._keep(key, value := make())
            return value
        finally:
            with self._lock:
                self._making.pop(key).set()

    def _keep(self, key: Hashable, value: Any) -> None:
        size = getattr(value, "nbytes", 0) + ENTRY_BYTES
        with self._lock:
            self._kept[key], self._used = (value, size), self._used + size
            while self._used > self._budget and len(self._kept) > 1:
                self._used -= self._kept.popitem(last=False)[1][1]
