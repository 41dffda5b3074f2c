"""File > Open, and drag and drop, for saved work and the photos that napari would misread."""

from collections.abc import Callable
from pathlib import Path

from ..io.images.metadata import RAW_SUFFIXES
from ..io.project.work import SUFFIX
from .features.opening import read_whole, work_layers
from .layers.photos import LayerData, photo_layers

SUFFIXES = (SUFFIX, ".avif", ".heic", ".heif", ".hif", ".jxl", ".vrt", *RAW_SUFFIXES)


def _paths(given: str | list[str]) -> list[Path]:
    return [Path(path) for path in (given if isinstance(given, list) else [given])]


def _layers(path: Path) -> list[LayerData]:
    if path.suffix.lower() == SUFFIX:
        return work_layers(path)
    photo, axes = read_whole(path)
    return photo_layers(path, photo, None, axes)


def _read(given: str | list[str]) -> list[LayerData]:
    return [layer for path in _paths(given) for layer in _layers(path)]


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[LayerData]] | None:
    """The reader, if every file is one of those."""
    return _read if all(one.suffix.lower() in SUFFIXES for one in _paths(path)) else None
