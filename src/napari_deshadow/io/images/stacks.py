"""Read and write a whole stack of frames in a TIFF file.

A stack's axes are those that run over frames, such as time and depth, then rows and columns, and
then any bands. The TIFF code is imported late, because saved work imports this module whatever the
photo's format is.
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
from .reading import identify_format, open_for_decoding
from .sidecars import with_sidecars
from .writing import write_with_sidecars


def open_stack(
    path: PathLike,
    frame_axes: int,
    *,
    max_pixels: int = MAX_PIXELS,
    channel_axis: int | None = None,
) -> PhotoFile:
    """Read all frames of a TIFF as one array, with the file's metadata.

    Parameters
    ----------
    path : str or path-like
        The file.
    frame_axes : int
        The number of axes that run over frames.
    max_pixels : int, optional
        A file with more pixels in all its frames is refused.
    channel_axis : int, optional
        The file's axis of bands, if it has one. By default the last.

    Returns
    -------
    PhotoFile
        Its pixels are (..., H, W) or (..., H, W, C). No orientation or palette is applied.

    Raises
    ------
    DeshadowError
        If the file cannot be read, is not a TIFF, or has another number of axes.
    """
    from .tiff.reading import read_tiff_stack

    path = Path(path)
    with open_for_decoding(path) as file:
        _, tree = identify_format(file, path)
        if tree is None:
            raise DeshadowError(f"Cannot read {path}: it is no TIFF stack.")
        stack = read_tiff_stack(file, tree, path, max_pixels, channel_axis, frame_axes)
    metadata = replace(stack.metadata, name=path.name, format="TIFF")
    return PhotoFile(stack.pixels, with_sidecars(metadata, path))


def read_stack(path: PathLike, frame_axes: int, *, max_pixels: int = MAX_PIXELS) -> Array:
    """Return only the pixels that `open_stack` reads."""
    return open_stack(path, frame_axes, max_pixels=max_pixels).pixels


def stack_axes(path: PathLike) -> tuple[int, int | None]:
    """Return a file's ``frame_axes`` and ``channel_axis``, or (0, None) unless it is one stack."""
    from .tiff.reading import axes_of_stack

    path = Path(path)
    with open_for_decoding(path) as file:
        _, tree = identify_format(file, path)
        return axes_of_stack(file, tree) if tree else (0, None)


def extract_frame(stack: PhotoFile, frame: tuple[int, ...]) -> PhotoFile:
    """Return one frame of a stack as a photo. Writing it warns that the other frames are lost.

    ``frame`` has an index for each axis of frames. If it is empty, the stack is a single photo.
    """
    if not frame:
        return stack
    from .tiff.tags import LAYOUT_KEY

    pixels = stack.pixels[frame]
    extras = stack.metadata.extras
    if prod(stack.pixels.shape[: len(frame)]) > 1:
        extras = (Extra("the other frames", LAYOUT_KEY), *extras)
    metadata = replace(stack.metadata, tiff=None, extras=extras, size=pixels.shape[:2])
    return PhotoFile(pixels, metadata)


def _encode_plain_stack(stack: Array, frame_axes: int) -> memoryview:
    """Encode a stack as a new TIFF, with no metadata but its shape."""
    import tifffile

    from .tiff.writing import CLASSIC_LIMIT

    band_count = prod(stack.shape[frame_axes + 2 :])
    buffer = BytesIO()
    tifffile.imwrite(
        buffer,
        stack,
        bigtiff=stack.nbytes > CLASSIC_LIMIT,
        photometric="rgb" if band_count in (3, 4) else "minisblack",
        # With this tag, `read_photo` leaves it to the pixels whether the last band is alpha.
        extrasamples=["unassalpha"] if band_count in (2, 4) else None,
        planarconfig="contig" if band_count > 1 else None,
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
    """Write a stack as a TIFF, atomically and without loss.

    Parameters
    ----------
    path : str or path-like
        The file to write. It must end in .tif or .tiff.
    stack : (..., H, W) or (..., H, W, C) array
        The frames.
    frame_axes : int
        The number of axes that run over frames.
    metadata : Metadata, optional
        What `open_stack` gave. The file then has the tags and the layout of its source. If the
        stack's shape or dtype has changed, they are left out, with a warning.
    overwrite : bool, optional
        Whether to replace an existing file.

    Raises
    ------
    DeshadowError
        If the ending is not that of a TIFF, or the file cannot be written.
    """
    from .tiff.writing import encode_tiff, fits_layout

    path = Path(path)
    if path.suffix.lower() not in (".tif", ".tiff"):
        raise DeshadowError(f"Cannot write {path}: only TIFF holds a stack.")
    stack = np.asarray(stack)
    check_target(path, overwrite)
    lost: list[str] = []
    if metadata and fits_layout(stack, metadata):
        # None means that the source tags its last band as alpha. The result keeps that tag.
        metadata = replace(metadata, alpha=metadata.alpha is not False)
        data = encode_tiff([PhotoFile(stack, metadata)], path.name, lost)
    else:
        source_name = metadata.name if metadata else ""
        if source_name:
            lost.append("the tags, since the stack's shape or type has changed")
        metadata = Metadata(name=source_name)
        data = _encode_plain_stack(stack, frame_axes)
    write_with_sidecars(path, data, metadata, lost, overwrite)
