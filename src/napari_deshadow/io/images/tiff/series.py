"""Work out which pages of a TIFF make up which frames, and which axis holds the bands.

tifffile groups pages into *series*, each of which is one N-dimensional array. It names the axes by
letters: Y and X are the rows and columns, S and C are bands, and Q is an axis of unknown meaning.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ....core.errors import DeshadowError
from ....core.types import Array
from ..tags.directories import LONG8, STRIPS, SUB_IFDS, Tag, Tree
from ..tags.exif import DESCRIPTION
from .coding import decode_pixels
from .layout import is_picture

UNDESCRIBED_KINDS = ("generic", "uniform")
"""tifffile's kinds of series whose pages no metadata ties together."""
# tifffile's names for the extra pictures in a microscope slide.
SLIDE_LABELS = ("label", "macro", "overview")
SLIDE_THUMBNAIL = "thumbnail"


@dataclass(frozen=True, eq=False)
class Series:
    """Pages that form one array."""

    shape: tuple[int, ...]
    axes: str
    """One letter for each axis."""
    kind: str
    """tifffile's name for the metadata that describes it, such as "ome", "imagej" or "shaped"."""
    keyframe: Any
    """The `tifffile.TiffPage` whose tags stand for all of its pages."""
    pages: list[int]
    """The ids of its pages. It is empty if some of them are in other files."""
    read: Callable[[], Array]
    """Decodes the whole array, while the file is open."""
    band_axis: int | None = None
    overviews: dict[int, list[int]] = field(default_factory=dict)
    """The ids of each page's overviews, as far as the file's metadata names them."""

    @property
    def frame_axes(self) -> list[int]:
        """The axes that are not the rows, the columns or the bands."""
        return [axis for axis in range(len(self.shape)) if axis != self.band_axis][:-2]

    @property
    def frames(self) -> int:
        """The number of frames."""
        return prod(self.shape[axis] for axis in self.frame_axes)

    @property
    def bands(self) -> int:
        """The number of bands in each frame."""
        return 1 if self.band_axis is None else self.shape[self.band_axis]

    def selector(self, frame: int) -> tuple[Any, ...]:
        """Return the index that takes one frame out of the array."""
        selector: list[Any] = [slice(None)] * len(self.shape)
        if self.frame_axes:
            position = np.unravel_index(frame, [self.shape[axis] for axis in self.frame_axes])
            for axis, index in zip(self.frame_axes, position, strict=True):
                selector[axis] = int(index)
        return tuple(selector)

    def pages_for(self, selector: tuple[Any, ...]) -> tuple[int, ...]:
        """Return the ids of the pages under an index, or none if it does not take whole pages."""
        page_size = prod(self.keyframe.shape)
        if len(self.pages) * page_size != prod(self.shape) or self.keyframe.imagedepth > 1:
            return ()
        # The first axes run over the pages, and the others lie within each page.
        splits = [axis for axis in range(len(self.shape)) if prod(self.shape[axis:]) == page_size]
        if not splits:
            return ()
        split = splits[-1]
        if any(index != slice(None) for index in selector[split:]):
            return ()
        page_grid = np.reshape(self.pages, self.shape[:split])
        return tuple(np.ravel(page_grid[selector[:split]]).tolist())

    def description(self) -> str | None:
        """Return an ImageDescription that records the band axis of one photo, in tifffile's form.

        With it, the result opens without ``channel_axis``. There is none if the file names the axis
        already, or if it has a description of another kind, which must be kept.
        """
        if self.band_axis is None or len(self.shape) != 3 or self.axes[self.band_axis] in "SC":
            return None
        text = self.keyframe.description
        if text and self.kind != "shaped":
            return None
        entries = json.loads(text) if text.startswith("{") else {}
        axes = "YX"[: self.band_axis] + "C" + "YX"[self.band_axis :]
        return json.dumps(entries | {"shape": self.shape, "axes": axes})


def _band_axis(source: Any, channel_axis: int | None) -> int | None:
    """Return the band axis of one of tifffile's pages or series. The user's choice comes first."""
    shape = source.shape
    if len(shape) == 2:
        return None
    if channel_axis is not None and channel_axis in range(-len(shape), len(shape)):
        return channel_axis % len(shape)
    for letter in "SC":
        if letter in source.axes:
            return int(source.axes.index(letter))
    # An (H, W, C) array that was saved with no metadata becomes H pages that are only C wide.
    if len(shape) == 3 and shape[2] < min(shape[:2]) // 4:
        return 2
    return None


def _page_ids(series: Any) -> list[int]:
    """Return the ids of the pages in one of tifffile's series, or none if it spans files."""
    if series.is_truncated:
        # Only the first page has a directory, as in large ImageJ files. The others get the ids -1,
        # -2 and so on, and `with_every_page` makes directories for them.
        count = series.size // series.keyframe.size
        return [series.keyframe.offset, *range(-1, -count, -1)]
    pages = list(series)
    if any(page is None or page.parent is not series.parent for page in pages):
        return []
    return [page.offset for page in pages]


def wrap_series(series: Any, channel_axis: int | None = None) -> Series:
    """Return a `Series` for a `tifffile.TiffPageSeries`. Its pixels are decoded at most once."""
    pages = _page_ids(series)
    overviews: dict[int, list[int]] = {}
    if series.kind not in UNDESCRIBED_KINDS:
        for level in series.levels[1:]:
            for page, overview in zip(pages, _page_ids(level), strict=False):
                overviews.setdefault(page, []).append(overview)
    return Series(
        shape=series.shape,
        axes=series.axes,
        kind=series.kind,
        keyframe=series.keyframe,
        pages=pages,
        read=cache(lambda: decode_pixels(series)),
        band_axis=_band_axis(series, channel_axis),
        overviews=overviews,
    )


def _wrap_page(page: Any, channel_axis: int | None) -> Series:
    """Return a `Series` of one `tifffile.TiffPage`."""
    return Series(
        shape=page.shape,
        axes=page.axes,
        kind=UNDESCRIBED_KINDS[0],
        keyframe=page,
        pages=[page.offset],
        read=lambda: decode_pixels(page),
        band_axis=_band_axis(page, channel_axis),
    )


def _undescribed_pages(tiff: Any, tree: Tree) -> Iterator[Any]:
    """Yield tifffile's page for each picture, in the file's order."""
    for number, directory in enumerate(tree.chain):
        if is_picture(directory):
            yield tiff.pages.get(number)
        elif sub_pages := directory.children.get(SUB_IFDS):
            # Some files start with a thumbnail, and have the photo in its SubIFD.
            pictures = [page.offset for page in sub_pages if is_picture(page)]
            yield from (page for page in tiff.pages.get(number).pages if page.offset in pictures)


def _undescribed_series(
    tiff: Any, tree: Tree, first: Series, channel_axis: int | None
) -> list[Series]:
    """Return one series for each picture in a file whose pages no metadata ties together.

    tifffile's own series are not used, because it takes any smaller picture for an overview.
    """
    series = []
    taken: list[int] = []
    if len(first.pages) > 1 and first.frames == 1:  # One photo lies on several pages.
        series.append(first)
        taken = first.pages
    if len(first.shape) != len(first.keyframe.shape):
        channel_axis = None  # It counts the axes of the series, which a single page does not have.
    for page in _undescribed_pages(tiff, tree):
        if page.offset not in taken and page.shape:
            series.append(_wrap_page(page, channel_axis))
    return series


def find_series(tiff: Any, tree: Tree, channel_axis: int | None) -> tuple[list[Series], set[int]]:
    """Find the series that hold a file's frames. No pixels are decoded.

    Parameters
    ----------
    tiff : tifffile.TiffFile
    tree : Tree
        The directories of the same file.
    channel_axis : int or None
        The band axis of the first series, if the user has named it.

    Returns
    -------
    series : list of Series
        There is at least one.
    labels : set of int
        The ids of the pages that show a slide's label. They are neither frames nor overviews.
    """
    first = wrap_series(tiff.series[0], channel_axis)
    if first.kind in UNDESCRIBED_KINDS:
        return _undescribed_series(tiff, tree, first, channel_axis) or [first], set()

    with_frames: list[Series] = []
    labels: set[int] = set()
    for series in tiff.series:
        name = (series.name or "").lower()
        if name in SLIDE_LABELS and with_frames:
            labels.update(_page_ids(series))
        elif name == SLIDE_THUMBNAIL and with_frames and with_frames[0].pages:
            slide = with_frames[0]
            slide.overviews.setdefault(slide.pages[0], []).extend(_page_ids(series))
        elif not (series.keyframe.is_reduced or series.keyframe.is_mask):
            with_frames.append(first if series is tiff.series[0] else wrap_series(series))
    return with_frames or [first], labels


def check_unambiguous(series: Series, name: Path) -> None:
    """Raise `DeshadowError` for a 3D array whose first axis may hold either bands or frames."""
    if series.kind == "shaped" and series.axes == "QYX" and series.frames > 1:
        raise DeshadowError(
            f"{name} is a stack of shape {series.shape}. If one axis holds the bands, name it with "
            "--channel-axis (channel_axis). If it holds frames, choose them with --frames (frame)."
        )


def with_every_page(tree: Tree, series: Series) -> Tree:
    """Return a tree with a directory for each page of a series that has only one in the file.

    In such a series, the pixels of the later pages follow those of the first without a gap.
    """
    if len(series.pages) < 2 or series.pages[1] > 0:
        return tree
    position = [page.offset for page in tree.chain].index(series.pages[0])
    first = tree.chain[position]
    strip_offsets = np.array(first.tags[STRIPS[0]].numbers)
    tags = {code: tag for code, tag in first.tags.items() if code != DESCRIPTION}
    added = []
    for number, page_id in enumerate(series.pages[1:], start=1):
        offsets = Tag.of(LONG8, strip_offsets + number * series.keyframe.nbytes)
        added.append(replace(first, tags=tags | {STRIPS[0]: offsets}, offset=page_id))
    return replace(tree, chain=[*tree.chain[: position + 1], *added, *tree.chain[position + 1 :]])
