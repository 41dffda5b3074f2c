"""Open photos and saved work, export results, and save work. The files' work runs in the worker."""

import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import DeshadowError, DeshadowWarning
from ..core.inputs.photo import prepare_photo
from ..core.types import Array, Progress
from ..io.limits import MAX_PIXELS, MAX_WORK_BYTES
from ..io.metadata import PHOTO_SUFFIXES, Metadata, PhotoFile, upright
from ..io.presets import Preset
from ..io.reading import read_photo
from ..io.work import SUFFIX, Work, fingerprint, load_work, save_work
from ..io.writing import write_photo
from .driver import Driver
from .geometry import Plane
from .strokes_layer import as_labels
from .workspace import Workspace

PATH_KEY, AXIS_KEY = "deshadow_path", "deshadow_channel_axis"
OPEN_KINDS = (
    f"Photos and saved work ({' '.join(f'*{s} *{s.upper()}' for s in (*PHOTO_SUFFIXES, SUFFIX))})"
)
EXPORT_KINDS = f"Photos ({' '.join(f'*{suffix}' for suffix in PHOTO_SUFFIXES)})"
WORK_KINDS = f"Saved work (*{SUFFIX})"


def _limit(name: str, default: int) -> int:
    """A widget has no flags, so the environment raises its limits."""
    try:
        return int(os.environ.get(name, default))
    except ValueError:
        raise DeshadowError(f"{name} must be a whole number.") from None


def _run(
    driver: Driver,
    label: str,
    work: Callable[[], Any],
    finish: Callable[[Any], str],
    then_run: bool = False,
) -> None:
    """Work in the worker, finish on the GUI thread, and add any warnings to the status."""

    def job(progress: Progress) -> Iterator[Any]:
        progress(label, 0.5)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DeshadowWarning)
            outcome = work()
        yield outcome, [str(w.message) for w in caught if w.category is DeshadowWarning]

    def deliver(outcome: Any, notes: list[str]) -> None:
        driver.tell(" ".join([finish(outcome), *notes]))
        if then_run:
            driver.run(said=driver.status)

    driver.start(job, lambda done: driver.attempt(lambda: deliver(*done)))


def source_path(workspace: Workspace) -> Path | None:
    """The file that the photo came from, if any."""
    path = workspace.photo.metadata.get(PATH_KEY) or workspace.photo.source.path
    return Path(path) if path and Path(path).is_file() else None


def _add_photo(driver: Driver, path: Path, photo: PhotoFile, options: dict[str, Any]) -> Workspace:
    """Colour is shown as RGB; any other bands get a slider."""
    pixels, options = photo.pixels, photo.options | options
    file_axis = options.pop("channel_axis", None)
    prepared = prepare_photo(
        pixels[:: -(-len(pixels) // 512), :: -(-pixels.shape[1] // 512)], **options
    )
    rgb = prepared.bands.shape[2] == 3
    banded = pixels.ndim == 3 and not rgb
    white = (
        prepared.encoding.white
        if prepared.encoding.white <= 65535
        else prepared.level + prepared.encoding.black
    )
    layer = driver.viewer.add_image(
        np.moveaxis(pixels, 2, 0) if banded else pixels,
        name=path.stem,
        rgb=rgb,
        contrast_limits=(prepared.encoding.black, white),
        metadata={PATH_KEY: str(path.absolute()), AXIS_KEY: file_axis},
    )
    driver.choose(layer)
    driver.restore(channel_axis=0 if banded else None, options=options)
    return driver.require_workspace()


def _restore(driver: Driver, workspace: Workspace, work: Work) -> None:
    plane = workspace.plane()
    if work.lit is not None and work.shadow is not None:
        strokes = workspace.ensure_strokes()
        if work.lit.shape != plane.shape:  # keep them on show, though they cannot be used
            strokes.data = plane.embed(as_labels(work.lit, work.shadow))
        else:
            strokes.data = np.broadcast_to(
                plane.embed(as_labels(work.lit, work.shadow)), strokes.data.shape
            ).copy()
    sources = {}
    if work.mask is not None:
        name, mask = f"{workspace.photo.name} given mask", plane.embed(work.mask.view(np.uint8))
        sources["mask"] = driver.viewer.add_labels(
            mask, name=name, visible=False, **plane.placement()
        )
    workspace.edits.values = work.edits
    driver.restore(sources=sources, **work.preset.options)


def open_file(driver: Driver, path: Path) -> None:
    """Open a photo faithfully, or saved work with its photo."""
    max_pixels = _limit("DESHADOW_MAX_PIXELS", MAX_PIXELS)
    max_bytes = _limit("DESHADOW_MAX_WORK_BYTES", MAX_WORK_BYTES)

    def read() -> tuple[PhotoFile, Work | None]:
        if path.suffix.lower() != SUFFIX:
            return read_photo(path, max_pixels=max_pixels), None
        work = load_work(path, max_bytes=max_bytes, max_pixels=max_pixels)
        return work.open_photo(accept_changed=True, max_pixels=max_pixels), work

    def show(opened: tuple[PhotoFile, Work | None]) -> str:
        photo, work = opened
        workspace = _add_photo(
            driver, work.photo if work else path, photo, work.options if work else {}
        )
        if work is None:
            return driver.status
        _restore(driver, workspace, work)
        return f"Opened {path.name}."

    _run(driver, "Opening", read, show, then_run=path.suffix.lower() == SUFFIX)


def _file_axis(plane: Plane) -> int | None:
    """The axis of the photo's file that was said to hold the bands."""
    axis: int | None = plane.layer.metadata.get(AXIS_KEY, plane.band_axis)
    return axis


def _source(path: Path | None, pixels: Array, plane: Plane) -> tuple[PhotoFile | None, int]:
    """The layer's file, and the turn that the layer still lacks, as napari's reader leaves it."""
    if path is None:
        return None, 1
    max_pixels = max(_limit("DESHADOW_MAX_PIXELS", MAX_PIXELS), pixels.size)
    try:
        source = read_photo(path, max_pixels=max_pixels, channel_axis=_file_axis(plane))
    except DeshadowError as error:
        warnings.warn(
            f"The photo's metadata was not copied. {error}", DeshadowWarning, stacklevel=2
        )
        return None, 1
    return source, 1 if PATH_KEY in plane.layer.metadata else source.metadata.orientation


def export_result(driver: Driver, path: Path) -> None:
    """Write the result for the strokes as they are now, with the metadata of the photo's file."""
    workspace = driver.require_workspace()
    request, origin = workspace.request(), source_path(workspace)
    if origin and path.exists() and path.samefile(origin):
        raise DeshadowError("That is the photo itself. Export under another name.")

    def write() -> None:
        result = workspace.engine.result(request)
        image = request.plane.channels_last(result.image)
        source, turn = _source(origin, image, request.plane)
        if source and source.pixels.dtype != image.dtype:
            message = f"napari read {source.pixels.dtype} as {image.dtype}. Use Open to keep it."
            warnings.warn(message, DeshadowWarning, stacklevel=2)
        metadata = replace(
            source.metadata if source else Metadata(), alpha=result.stages.photo.encoding.alpha
        )
        write_photo(path, upright(image, turn), metadata, overwrite=True)

    _run(driver, "Exporting", write, lambda _: f"Exported {path.name}.")


def save_workspace(driver: Driver, path: Path) -> None:
    """Save the strokes, edits and settings. Pixels that are in no file are saved beside them."""
    workspace = driver.require_workspace()
    if path.suffix.lower() != SUFFIX:
        raise DeshadowError(f"The name of saved work must end in {SUFFIX}.")
    request, origin = workspace.request(), source_path(workspace)
    options = {name: value for name, value in workspace.options.items() if value is not None}

    def write() -> str:
        photo = prepare_photo(np.asarray(request.data[request.selector]), **request.options)
        pixels = request.plane.channels_last(photo.in_callers_layout(photo.pixels))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeshadowWarning)
            source, turn = _source(origin, pixels, request.plane)
        place, mark, said = origin, fingerprint(upright(pixels, turn)), ""
        if place is None or source is None or fingerprint(source.pixels) != mark:
            place = path.with_name(f"{path.stem} photo {mark[:8]}.tif")
            metadata = source.metadata if source else Metadata()
            write_photo(
                place,
                upright(pixels, turn),
                replace(metadata, alpha=photo.encoding.alpha),
                overwrite=True,
            )
            said = f" These pixels are in no file, so they were saved as {place.name}."
        elif (axis := _file_axis(request.plane)) is not None:
            options["channel_axis"] = axis
        marks = (*request.drawn.resolve(photo, everything=True)[:3], request.drawn.edits)
        lit, shadow, mask, edits = (None if m is None else upright(m, turn) for m in marks)
        preset = Preset(request.method, request.parameters)
        save_work(
            path, Work(place, mark, preset, lit, shadow, mask, edits, options), overwrite=True
        )
        return f"Saved {path.name}.{said}"

    _run(driver, "Saving", write, str)
