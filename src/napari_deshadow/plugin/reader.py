"""File > Open, and drag and drop, for saved work and the photos that napari would misread."""

from collections.abc import Callable
from pathlib import Path

from ..io.images.metadata import RAW_SUFFIXES
from ..io.project.work import SUFFIX
from .features.opening import read_photo_or_stack, work_layers
from .layers.photos import LayerData, photo_layers

SUFFIXES = (SUFFIX, ".avif", ".heic", ".heif", ".hif", ".jxl", ".vrt", *RAW_SUFFIXES)


def _as_paths(given: str | list[str]) -> list[Path]:
    return [Path(path) for path in (given if isinstance(given, list) else [given])]


def _read_file(path: Path) -> list[LayerData]:
    if path.suffix.lower() == SUFFIX:
        return work_layers(path)
    photo, axes = read_photo_or_stack(path)
    return photo_layers(path, photo, None, axes)


def _read_files(given: str | list[str]) -> list[LayerData]:
    return [layer for path in _as_paths(given) for layer in _read_file(path)]


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[LayerData]] | None:
    """The reader, if every file is one of those."""
    return _read_files if all(one.suffix.lower() in SUFFIXES for one in _as_paths(path)) else None
