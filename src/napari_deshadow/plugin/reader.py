"""The reader behind File > Open and drag and drop.

It takes saved work, and the photo formats that napari's own reader cannot read correctly.
"""

from collections.abc import Callable
from pathlib import Path

from ..io.images.metadata import RAW_SUFFIXES
from ..io.project.work import SUFFIX
from .features.opening import read_photo_or_stack, work_layers
from .layers.photos import LayerData, photo_layers

# The reader's patterns in napari.yaml must match these.
SUFFIXES = (SUFFIX, ".avif", ".heic", ".heif", ".hif", ".jxl", ".vrt", *RAW_SUFFIXES)


def _as_paths(names: str | list[str]) -> list[Path]:
    if isinstance(names, list):
        return [Path(name) for name in names]
    return [Path(names)]


def _read_file(path: Path) -> list[LayerData]:
    if path.suffix.lower() == SUFFIX:
        return work_layers(path)
    photo, axes = read_photo_or_stack(path)
    return photo_layers(path, photo, None, axes)


def _read_files(names: str | list[str]) -> list[LayerData]:
    return [layer for path in _as_paths(names) for layer in _read_file(path)]


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[LayerData]] | None:
    """Return the function that reads some files into layers, if this plugin reads them all.

    Parameters
    ----------
    path : str or list of str
        The files that napari was asked to open.

    Returns
    -------
    callable or None
        A function that takes ``path``, and returns a (data, attributes, type) tuple for each layer.
        None if a file's suffix is not among `SUFFIXES`.
    """
    if all(file.suffix.lower() in SUFFIXES for file in _as_paths(path)):
        return _read_files
    return None
