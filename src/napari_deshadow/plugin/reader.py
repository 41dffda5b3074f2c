"""File > Open, and drag and drop, for saved work."""

from collections.abc import Callable
from pathlib import Path

from ..io.work import SUFFIX
from .layers.photos import LayerData
from .state.opening import work_layers


def _paths(given: str | list[str]) -> list[Path]:
    return [Path(path) for path in (given if isinstance(given, list) else [given])]


def _read(given: str | list[str]) -> list[LayerData]:
    return [layer for path in _paths(given) for layer in work_layers(path)]


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[LayerData]] | None:
    """The reader, if every file is saved work."""
    return _read if all(one.suffix.lower() == SUFFIX for one in _paths(path)) else None
