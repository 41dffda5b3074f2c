"""Stacks of frames in TIFF files: the frames' axes first, then rows, columns and any bands."""

from io import BytesIO
from math import prod
from pathlib import Path

import tifffile

from ..core.errors import DeshadowError
from ..core.types import Array
from .atomic import PathLike, write_bytes
from .limits import MAX_PIXELS, check_size
from .tiff import CLASSIC_LIMIT


def read_stack(path: PathLike, frame_axes: int, *, max_pixels: int = MAX_PIXELS) -> Array:
    """Read a stack whose first ``frame_axes`` axes run over frames."""
    try:
        with tifffile.TiffFile(path) as tiff:
            series = tiff.series[0]
            shape, bands = series.shape[: frame_axes + 2], series.shape[frame_axes + 2 :]
            if len(shape) < frame_axes + 2 or len(bands) > 1:
                raise DeshadowError(
                    f"{path} has the shape {series.shape}, which is not that of the marked stack."
                )
            check_size(path, prod(shape), prod(bands), max_pixels)
            return series.asarray()
    except (DeshadowError, MemoryError):
        raise
    except Exception as error:  # each codec fails in a way of its own
        reason = getattr(error, "strerror", None) or f"it is damaged, or is no TIFF stack ({error})"
        raise DeshadowError(f"Cannot read {path}: {reason}.") from error


def write_stack(path: PathLike, stack: Array, frame_axes: int, *, overwrite: bool = False) -> None:
    """Write a stack without loss, and atomically."""
    if Path(path).suffix.lower() not in (".tif", ".tiff"):
        raise DeshadowError(f"Cannot write {path}: only TIFF holds a stack.")
    bands = prod(stack.shape[frame_axes + 2 :])
    tifffile.imwrite(
        buffer := BytesIO(),
        stack,
        bigtiff=stack.nbytes > CLASSIC_LIMIT,
        photometric="rgb" if bands == 3 else "minisblack",
        planarconfig="contig" if bands > 1 else None,
        compression="zlib",
        compressionargs={"level": 1},
    )
    write_bytes(path, buffer.getbuffer(), overwrite=overwrite)
