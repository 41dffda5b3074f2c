"""Stacks of frames in TIFF files: the frames' axes first, then rows, columns and any bands.

The TIFF code is imported late: saved work brings this module into runs on any format.
"""

from dataclasses import replace
from io import BytesIO
from math import prod
from pathlib import Path

import numpy as np

from ...core.errors import DeshadowError
from ...core.types import Array
from ..atomic import PathLike, check_target
from ..limits import MAX_PIXELS
from .metadata import Extra, Metadata, PhotoFile
from .reading import identify, opened
from .sidecars import with_sidecars
from .writing import commit


def open_stack(
    path: PathLike,
    frame_axes: int,
    *,
    max_pixels: int = MAX_PIXELS,
    channel_axis: int | None = None,
) -> PhotoFile:
    """Read a stack with so many axes of frames. ``channel_axis`` is the file's axis of bands."""
    from .tiff.reading import read_tiff_stack

    with opened(path := Path(path)) as file:
        if (tree := identify(file, path)[1]) is None:
            raise DeshadowError(f"Cannot read {path}: it is no TIFF stack.")
        stack = read_tiff_stack(file, tree, path, max_pixels, channel_axis, frame_axes)
    metadata = replace(stack.metadata, name=path.name, format="TIFF")
    return PhotoFile(stack.pixels, with_sidecars(metadata, path))


def read_stack(path: PathLike, frame_axes: int, *, max_pixels: int = MAX_PIXELS) -> Array:
    """The pixels of a stack whose first ``frame_axes`` axes run over frames."""
    return open_stack(path, frame_axes, max_pixels=max_pixels).pixels


def stack_axes(path: PathLike) -> tuple[int, int | None]:
    """How many axes of frames a file has, and its axis of bands. None, unless it is one stack."""
    from .tiff.reading import axes_of_stack

    with opened(path := Path(path)) as file:
        tree = identify(file, path)[1]
        return axes_of_stack(file, tree) if tree else (0, None)


def frame_of(stack: PhotoFile, frame: tuple[int, ...]) -> PhotoFile:
    """One frame on its own. An export of it says that the others are lost."""
    if not frame:
        return stack
    from .tiff.tags import LAYOUT

    others = (Extra("the other frames", LAYOUT),) * (prod(stack.pixels.shape[: len(frame)]) > 1)
    metadata = replace(stack.metadata, tiff=None, extras=others + stack.metadata.extras)
    return PhotoFile(stack.pixels[frame], replace(metadata, size=stack.pixels[frame].shape[:2]))


def _encode_plain_stack(stack: Array, frame_axes: int) -> memoryview:
    import tifffile

    from .tiff.writing import CLASSIC_LIMIT

    bands = prod(stack.shape[frame_axes + 2 :])
    tifffile.imwrite(
        buffer := BytesIO(),
        stack,
        bigtiff=stack.nbytes > CLASSIC_LIMIT,
        photometric="rgb" if bands in (3, 4) else "minisblack",
        extrasamples=["unassalpha"] if bands in (2, 4) else None,  # so the content will decide
        planarconfig="contig" if bands > 1 else None,
        compression="zlib",
        compressionargs={"level": 1},
    )
    return buffer.getbuffer()


def write_stack(
    path: PathLike,
    stack: Array,
    frame_axes: int,
    metadata: Metadata | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Write a stack without loss, and atomically; with its file's ``metadata``, as that was."""
    from .tiff.writing import encode_tiff, fits

    if (path := Path(path)).suffix.lower() not in (".tif", ".tiff"):
        raise DeshadowError(f"Cannot write {path}: only TIFF holds a stack.")
    stack, lost = np.asarray(stack), list[str]()
    check_target(path, overwrite)
    if metadata and fits(stack, metadata):
        metadata = replace(metadata, alpha=metadata.alpha is not False)
        data = encode_tiff([PhotoFile(stack, metadata)], path.name, lost)
    else:
        name = metadata.name if metadata else ""
        lost += ["the tags, since the stack's shape or type has changed"] * bool(name)
        data, metadata = _encode_plain_stack(stack, frame_axes), Metadata(name=name)
    commit(path, data, metadata, lost, overwrite)
