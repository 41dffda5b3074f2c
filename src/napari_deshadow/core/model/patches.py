"""Hold marks as patches on a picture of any size, and rasterise them for one tile at a time.

No array of the whole picture's size is ever needed, so this also works for a survey.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import DeshadowError
from ..numerics.boxes import box_shape, split_box, whole_box
from ..numerics.morphology import label_regions
from ..numerics.resampling import bounding_box, sample_bilinear_grid
from ..types import Array, Box
from .footprint import Footprint
from .strokes import same_aspect

HELD_PIXELS = 2**25  # Marks with more pixels than this are read in pieces, not all at once.
PIECE_SIDE = 2048  # The side of such a piece, in pixels.


def read_box(array: Any, box: Box) -> Array:
    """Read a box of an array that may be lazy, such as Dask's or Zarr's. A mask is kept."""
    part = array[box]
    if hasattr(part, "__dask_graph__"):
        # The caller may itself be a Dask task, which must not wait for other tasks.
        part = part.compute(scheduler="synchronous")
    return np.asanyarray(part if isinstance(part, np.ndarray) else np.asarray(part))


@dataclass(frozen=True, eq=False)
class Patch:
    """An array of marks of any size, stretched over a box of a larger picture.

    Use it to mark a small part of a survey without making an array of the survey's size.

    Examples
    --------
    A stroke of 10 x 20 pixels that covers 40 x 80 pixels of the survey:

    >>> patch = Patch(np.ones((10, 20), bool), np.s_[1000:1040, 5000:5080])
    >>> patch.zoom.tolist()
    [4.0, 4.0]
    """

    pixels: Any
    """The marks, as a 2D array that may be lazy. Every value but 0 is marked."""
    box: Box
    """The rows and the columns that the marks cover, as two slices of the full-size picture."""

    def __reduce__(self) -> tuple[Any, ...]:
        # Patches are sent with every task of a cluster, so they are pickled in compressed form.
        if not isinstance(self.pixels, np.ndarray):
            return Patch, (self.pixels, self.box)
        return _unpickle_patch, (self.packed, self.pixels.shape, self.box)

    @cached_property
    def packed(self) -> bytes:
        """The marks as compressed bits."""
        return zlib.compress(np.packbits(self.pixels != 0).tobytes())

    @property
    def zoom(self) -> Array:
        """(2,): the height and the width of one of its pixels, in the picture's pixels."""
        return np.divide(box_shape(self.box), self.pixels.shape[:2])

    def read(self, own: Box) -> Array:
        """Return the box ``own`` of the patch's own pixels, as a boolean array."""
        marked = np.ma.filled(read_box(self.pixels, own), 0) != 0
        return np.asarray(marked if marked.ndim == 2 else marked[..., :3].any(axis=2))

    def placed(self, own: Box) -> Box:
        """Convert the box ``own`` of the patch's pixels to one of the picture, with float ends."""

        def span(axis: int) -> slice:
            origin = self.box[axis].start
            zoom = self.zoom[axis]
            return slice(origin + own[axis].start * zoom, origin + own[axis].stop * zoom)

        return span(0), span(1)

    def parts(self, size: Sequence[int] = (PIECE_SIDE, PIECE_SIDE)) -> Iterator["Patch"]:
        """Read the patch in pieces of a size, and yield each marked one, cropped to its marks."""
        for piece in split_box(whole_box(self.pixels.shape), size):
            marked = self.read(piece)
            if marked.any():
                crop = bounding_box(marked, 1)
                piece_patch = Patch(marked, self.placed(piece))
                yield Patch(marked[crop].copy(), piece_patch.placed(crop))

    def regions(self) -> Iterator[tuple[Array, Array]]:
        """Yield the (N, 2) points and the area of each connected mark, in the picture's pixels."""
        marked = self.read(whole_box(self.pixels.shape))
        labels, areas = label_regions(marked)
        points_by_label = np.argwhere(marked)[np.argsort(labels[marked], kind="stable")]
        corner = [span.start for span in self.box]
        for points in np.split(points_by_label, np.cumsum(areas[1:-1])):
            yield (points + 0.5) * self.zoom + corner, len(points) * self.zoom.prod()

    def draw(self, out: Array, place: Footprint, thin: bool) -> None:
        """Set the working pixels of a footprint that the patch covers.

        Parameters
        ----------
        out : (h, w) bool array
            The footprint's working pixels. It is changed in place.
        place : Footprint
            Where those pixels lie in the picture.
        thin : bool
            If True, a working pixel that holds any marked pixel is set, so that no hairline is
            lost. If False, over half of it must be marked.
        """
        # From here on, all lengths are in the patch's own pixels. A cell is one working pixel.
        cell_size = place.zoom / self.zoom
        reach = np.where(cell_size > 1, cell_size / 2, 0)
        centres = []
        spans = []
        for axis in (0, 1):
            along = (place.centres(axis) - self.box[axis].start) / self.zoom[axis]
            end = self.pixels.shape[axis] + reach[axis]
            on_patch = np.flatnonzero((along > -reach[axis]) & (along < end))
            if not len(on_patch):
                return
            centres.append(along)
            spans.append(slice(on_patch[0], on_patch[-1] + 1))

        # Work in pieces, so that only a bounded part of a lazy patch is in memory.
        piece_size = [max(int(PIECE_SIDE / max(side, 1)), 1) for side in cell_size]
        for piece in split_box((spans[0], spans[1]), piece_size):
            rows = centres[0][piece[0]]
            columns = centres[1][piece[1]]
            if cell_size.min() > 1:
                out[piece] |= self._downsample(rows, columns, cell_size, thin)
            else:
                out[piece] |= self._upsample(rows, columns)

    def _upsample(self, rows: Array, columns: Array) -> Array:
        """Interpolate the marks at the centres of cells that are no larger than their pixels."""
        top = max(int(rows[0]) - 1, 0)
        left = max(int(columns[0]) - 1, 0)
        marked = self.read((slice(top, int(rows[-1]) + 2), slice(left, int(columns[-1]) + 2)))
        if not marked.any():
            return np.zeros((len(rows), len(columns)), bool)
        cover = sample_bilinear_grid(
            marked.astype(np.float32), rows - 0.5 - top, columns - 0.5 - left
        )
        return cover >= 0.5

    def _downsample(self, rows: Array, columns: Array, cell_size: Array, thin: bool) -> Array:
        """Count the marked pixels in the cells around some centres, and threshold the counts."""
        row_edges = _cell_edges(rows, cell_size[0], self.pixels.shape[0])
        column_edges = _cell_edges(columns, cell_size[1], self.pixels.shape[1])
        part = slice(row_edges[0], row_edges[-1]), slice(column_edges[0], column_edges[-1])
        if min(box_shape(part)) <= 0:
            return np.zeros((len(rows), len(columns)), bool)
        counts = self.read(part)
        if not counts.any():
            return np.zeros((len(rows), len(columns)), bool)

        # The padding gives `reduceat` a valid index for an empty cell at the end.
        counts = np.pad(counts, (0, 1))
        counts = np.add.reduceat(counts, row_edges[:-1] - row_edges[0], 0, np.int32)
        counts = np.add.reduceat(counts, column_edges[:-1] - column_edges[0], 1, np.int32)
        cell_areas = np.outer(np.diff(row_edges), np.diff(column_edges))
        is_set = counts > 0 if thin else 2 * counts > cell_areas
        return np.asarray(is_set & (cell_areas > 0))


def _cell_edges(centres: Array, cell_size: float, length: int) -> Array:
    """Return the N + 1 integer edges, from 0 to ``length``, of N adjacent cells."""
    edges = np.append(centres - cell_size / 2, centres[-1] + cell_size / 2)
    return np.rint(edges).astype(int).clip(0, length)


def _unpickle_patch(packed: bytes, shape: tuple[int, int], box: Box) -> Patch:
    bits = np.frombuffer(zlib.decompress(packed), np.uint8)
    return Patch(np.unpackbits(bits, count=shape[0] * shape[1]).view(bool).reshape(shape), box)


Patches = tuple[Patch, ...]
"""One kind of mark on a picture. A pixel is marked if any of the patches marks it."""


def _check_patch(marks: Any, name: str, shape: tuple[int, int]) -> Patch:
    """Check a patch, or an array that covers the whole survey, and return it as a patch."""
    pixels = marks.pixels if isinstance(marks, Patch) else marks
    if not hasattr(pixels, "shape"):
        pixels = np.asarray(pixels)
    if len(pixels.shape) != 2 or 0 in pixels.shape or np.dtype(pixels.dtype).kind not in "buif":
        raise DeshadowError(
            f"The {name} must be a boolean (H, W) array, not {pixels.dtype} of shape "
            f"{pixels.shape}."
        )
    if not isinstance(marks, Patch) and not same_aspect(pixels.shape, shape):
        raise DeshadowError(
            f"The size of the {name}, {pixels.shape[1]} x {pixels.shape[0]}, does not match "
            f"the shape of the survey, {shape[1]} x {shape[0]}."
        )
    box = marks.box if isinstance(marks, Patch) else whole_box(shape)
    if min(box_shape(box)) <= 0:
        raise DeshadowError(f"The box of the {name} is empty.")
    return Patch(pixels, box)


def as_patches(marks: Any, name: str, shape: tuple[int, int], lazy: bool = False) -> Patches:
    """Check one kind of mark on a survey, and return it as patches that are cropped to the marks.

    Parameters
    ----------
    marks : Patch, list or tuple of Patch, 2D array, or None
        An array covers the whole survey. It may have any size with the survey's aspect ratio.
    name : str
        What to call the marks in an error message.
    shape : (int, int)
        The height and the width of the survey.
    lazy : bool
        Whether marks of over `HELD_PIXELS` pixels stay unread until a tile needs them.

    Returns
    -------
    tuple of Patch
        It is empty if the marks are None, or were read and have no marked pixel.

    Raises
    ------
    DeshadowError
        If an array is not 2D or has another aspect ratio, or a box is empty.
    """
    if marks is None:
        return ()
    is_sequence = isinstance(marks, list | tuple) and all(isinstance(item, Patch) for item in marks)
    patches: list[Patch] = []
    for item in marks if is_sequence else [marks]:
        patch = _check_patch(item, name, shape)
        height, width = patch.pixels.shape
        if height * width <= HELD_PIXELS:
            patches.extend(patch.parts((height, width)))
        elif lazy:
            patches.append(patch)
        else:
            patches.extend(patch.parts())
    return tuple(patches)


def rasterise_patches(
    patches: Patches | None, footprint: Footprint, *, thin: bool = False
) -> Array:
    """Rasterise patches on the working grid of a footprint.

    Parameters
    ----------
    patches : tuple of Patch, or None
        The marks on the whole picture.
    footprint : Footprint
        The part of the picture to rasterise, and its working size.
    thin : bool
        Whether one marked pixel is enough to set a working pixel, as strokes need. Otherwise over
        half of the working pixel must be marked.

    Returns
    -------
    (h, w) bool array
        True at the marked working pixels.
    """
    marked = np.zeros(footprint.shape, bool)
    for patch in patches or ():
        patch.draw(marked, footprint, thin)
    return marked


def scale_down(patches: Patches, zoom: Sequence[float]) -> Patches:
    """Return patches for a pyramid level whose pixels are ``zoom`` times as tall and as wide."""
    scaled = []
    for patch in patches:
        rows, columns = patch.box
        box = (
            slice(rows.start / zoom[0], rows.stop / zoom[0]),
            slice(columns.start / zoom[1], columns.stop / zoom[1]),
        )
        scaled.append(Patch(patch.pixels, box))
    return tuple(scaled)
