"""Arrays whose values are read only when they are asked for."""

from functools import cached_property
from typing import Any

import numpy as np

from ...core.types import Array


class LazyArray:
    """As much of an array as napari and the survey's engine ask for."""

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """A subclass sets this, or works it out."""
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
        """The values under a key that names every axis."""
        raise NotImplementedError

    def __getitem__(self, key: Any) -> Array:
        given = list(key) if isinstance(key, tuple) else [key]
        at = next((n for n, it in enumerate(given) if it is Ellipsis), len(given))
        given[at : at + 1] = [slice(None)] * (self.ndim - len(given) + (at < len(given)))
        return self._index(tuple(given))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)

    def __deepcopy__(self, _: Any) -> "LazyArray":
        return self
