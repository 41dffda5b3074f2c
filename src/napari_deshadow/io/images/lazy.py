"""A base class for arrays whose values are read only when they are indexed."""

from functools import cached_property
from typing import Any

import numpy as np

from ...core.types import Array


class LazyArray:
    """The part of NumPy's array interface that napari and `Survey` need.

    A subclass defines `shape`, ``dtype`` and `_index`.
    """

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis. A subclass either sets it or computes it."""
        raise NotImplementedError

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of values."""
        return int(np.prod(self.shape))

    def _index(self, key: tuple[Any, ...]) -> Array:
        """Return the values under a key that has one integer or slice for every axis."""
        raise NotImplementedError

    def __getitem__(self, key: Any) -> Array:
        before = key if isinstance(key, tuple) else (key,)
        after: tuple[Any, ...] = ()
        for position, item in enumerate(before):
            if item is Ellipsis:
                after = before[position + 1 :]
                before = before[:position]
                break
        # The axes that the key does not mention are taken whole.
        omitted = self.ndim - len(before) - len(after)
        return self._index(before + (slice(None),) * omitted + after)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)

    def __deepcopy__(self, _: Any) -> "LazyArray":
        # The array is read-only, and its caches hold locks, which cannot be copied.
        return self
