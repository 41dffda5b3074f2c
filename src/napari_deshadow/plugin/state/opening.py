"""Open photos and saved work."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from ...core.errors import DeshadowWarning
from ...core.types import Progress
from ...io.autosave import pixels_key
from ...io.metadata import PhotoFile
from ...io.reading import read_photo
from ...io.stacks import open_stack, stack_axes
from ...io.work import SUFFIX, Work, load_work
from ..layers.photos import LayerData, add_layers, photo_layers
from .keeper import has_marks
from .limits import max_pixels, max_work_bytes
from .status import RECOVERED

if TYPE_CHECKING:
    from .driver import Driver


def read_work(path: Path) -> Work:
    """Saved work, within the widgets' limits."""
    return load_work(path, max_bytes=max_work_bytes(), max_pixels=max_pixels())


def work_layers(path: Path) -> list[LayerData]:
    """The layers of saved work: its photo or stack, and its marks."""
    work = read_work(path)
    photo = work.open_all(accept_changed=True, max_pixels=max_pixels())
    return photo_layers(work.photo, photo, work)


def read_whole(path: Path) -> tuple[PhotoFile, tuple[int, int | None]]:
    """A photo; or a stack, if the file's pages form one. Also gives its `stack_axes`."""
    count, axis = axes = stack_axes(path)
    if count:
        return open_stack(path, count, max_pixels=max_pixels(), channel_axis=axis), axes
    photo = read_photo(path, max_pixels=max_pixels(), frame=0)
    if (frames := photo.metadata.frames) > 1:
        message = (
            f"{path.name} has {frames} unlike pages. The first is shown; Export keeps the rest."
        )
        warnings.warn(message, DeshadowWarning, stacklevel=2)
    return photo, axes


def open_file(driver: "Driver", path: Path) -> None:
    """Open saved work with its photo; or a photo, faithfully, with any autosaved work."""

    def read(progress: Progress) -> tuple[list[LayerData], str]:
        if path.suffix.lower() == SUFFIX:
            layers, said = work_layers(path), f"Opened {path.name}."
        else:
            photo, axes = read_whole(path)
            key = pixels_key(photo.pixels[(0,) * axes[0]], photo.pixels.shape[: axes[0]])
            work = driver.keeper.find(path, key, None if axes[0] else photo.pixels)
            work = work if work and has_marks(work) else None
            layers, said = photo_layers(path, photo, work, axes), RECOVERED if work else ""
        progress(label, 1.0)
        return layers, said

    def show(opened: tuple[list[LayerData], str]) -> str:
        add_layers(driver.viewer, opened[0])
        return opened[1]

    driver.keep_work()  # it may be the same photo
    driver.files.add(label := f"Opening {path.name}", read, show)
