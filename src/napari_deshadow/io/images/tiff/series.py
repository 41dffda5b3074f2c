"""Which pages of a TIFF make up which frames, and which axis holds the bands."""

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
from .coding import decode_pixels
from .layout import is_mask, is_reduced

UNDESCRIBED_KINDS = (
    "generic",
    "uniform",
)  # tifffile's names for pages that no description ties together
LABELS, THUMBNAIL = ("label", "macro", "overview"), "thumbnail"  # of a microscope's slide
DESCRIPTION = 270


@dataclass(frozen=True, eq=False)
class Series:
    """Pages that form one array."""

    shape: tuple[int, ...]
    axes: str
    kind: str
    first: Any
    """tifffile's page."""
    pages: list[int]
    """Empty, if some are in other files."""
    read: Callable[[], Array]
    band_axis: int | None = None
    overviews: dict[int, list[int]] = field(default_factory=dict)

    @property
    def frame_axes(self) -> list[int]:
        """The axes that are left beside the rows, columns and bands."""
        return [axis for axis in range(len(self.shape)) if axis != self.band_axis][:-2]

    @property
    def frames(self) -> int:
        """How many pictures it holds."""
        return prod(self.shape[axis] for axis in self.frame_axes)

    @property
    def bands(self) -> int:
        """How many bands each has."""
        return 1 if self.band_axis is None else self.shape[self.band_axis]

    def selector(self, frame: int) -> tuple[Any, ...]:
        """The index that takes a frame out of the array."""
        at = np.unravel_index(frame, [self.shape[axis] for axis in self.frame_axes] or [1])
        found = dict(zip(self.frame_axes, map(int, at), strict=False))
        return tuple(found.get(axis, slice(None)) for axis in range(len(self.shape)))

    def pages_for(self, selector: tuple[Any, ...]) -> tuple[int, ...]:
        """The pages that hold a frame and nothing else; none, if there are no such pages."""
        size = prod(self.first.shape)
        splits = [n for n in range(len(self.shape)) if prod(self.shape[n:]) == size]
        if not splits or len(self.pages) * size != prod(self.shape) or self.first.imagedepth > 1:
            return ()
        if any(it != slice(None) for it in selector[splits[-1] :]):
            return ()
        grid = np.reshape(self.pages, self.shape[: splits[-1]])
        return tuple(np.ravel(grid[selector[: splits[-1]]]).tolist())

    def description(self) -> str | None:
        """What tifffile would say of it, if it is one photo whose bands' axis had to be told."""
        if self.band_axis is None or len(self.shape) != 3 or self.axes[self.band_axis] in "SC":
            return None
        if self.kind == "shaped":
            said = json.loads(text) if (text := self.first.description).startswith("{") else {}
        elif self.first.description:
            return None
        else:
            said = {}
        axes = "YX"[: self.band_axis] + "C" + "YX"[self.band_axis :]
        return json.dumps(said | {"shape": self.shape, "axes": axes})


def _band_axis(series: Any, channel_axis: int | None) -> int | None:
    shape = series.shape
    if len(shape) == 2:
        return None
    if channel_axis is not None and channel_axis in range(-len(shape), len(shape)):
        return channel_axis % len(shape)
    for label in "SC":
        if label in series.axes:
            return int(series.axes.index(label))
    if len(shape) == 3 and shape[2] < min(shape[:2]) // 4:  # bands last, saved page by page
        return 2
    return None


def _offsets(series: Any) -> list[int]:
    if series.is_truncated:
        return [series.keyframe.offset, *range(-1, -(series.size // series.keyframe.size), -1)]
    pages = list(series)
    whole = all(page is not None and page.parent is series.parent for page in pages)
    return [page.offset for page in pages] if whole else []


def wrap_series(series: Any, channel_axis: int | None = None) -> Series:
    """One of tifffile's series, as it is."""
    pages, overviews = _offsets(series), dict[int, list[int]]()
    for level in series.levels[1:] if series.kind not in UNDESCRIBED_KINDS else ():
        for page, copy in zip(pages, _offsets(level), strict=False):
            overviews.setdefault(page, []).append(copy)
    read = cache(lambda: decode_pixels(series))
    axis = _band_axis(series, channel_axis)
    return Series(
        series.shape, series.axes, series.kind, series.keyframe, pages, read, axis, overviews
    )


def _one_page(page: Any, channel_axis: int | None) -> Series:
    axis = _band_axis(page, channel_axis)
    return Series(
        page.shape,
        page.axes,
        UNDESCRIBED_KINDS[0],
        page,
        [page.offset],
        lambda: decode_pixels(page),
        axis,
    )


def _undescribed_pages(tiff: Any, tree: Tree) -> Iterator[Any]:
    """The pictures in the file's order. tifffile would take a smaller one for an overview."""
    for number, directory in enumerate(tree.chain):
        if not (is_reduced(directory) or is_mask(directory)):
            yield tiff.pages.get(number)
        elif below := directory.children.get(SUB_IFDS):  # a thumbnail comes first
            wanted = [it.offset for it in below if not (is_reduced(it) or is_mask(it))]
            yield from (page for page in tiff.pages.get(number).pages if page.offset in wanted)


def find_series(tiff: Any, tree: Tree, channel_axis: int | None) -> tuple[list[Series], set[int]]:
    """The series that hold frames; and the pages of a slide's label, which are neither."""
    first = wrap_series(tiff.series[0], channel_axis)
    if first.kind in UNDESCRIBED_KINDS:
        one_photo = len(first.pages) > 1 and first.frames == 1
        own = first.pages if one_photo else []
        axis = channel_axis if len(first.shape) == len(first.first.shape) else None
        pages = [
            page for page in _undescribed_pages(tiff, tree) if page.offset not in own and page.shape
        ]
        return [first] * one_photo + [_one_page(page, axis) for page in pages] or [first], set()
    found, labels = list[Series](), set[int]()
    for series in tiff.series:
        name = (series.name or "").lower()
        if name in LABELS and found:
            labels.update(_offsets(series))
        elif name == THUMBNAIL and found and found[0].pages:
            found[0].overviews.setdefault(found[0].pages[0], []).extend(_offsets(series))
        elif not (series.keyframe.is_reduced or series.keyframe.is_mask):
            found.append(first if series is tiff.series[0] else wrap_series(series))
    return found or [first], labels


def check_unambiguous(series: Series, name: Path) -> None:
    """Refuse an array whose first axis may hold either bands or frames."""
    if series.kind == "shaped" and series.axes == "QYX" and series.frames > 1:
        raise DeshadowError(
            f"{name} is a stack of shape {series.shape}. If one axis holds the bands, name it with "
            "--channel-axis (channel_axis). If it holds frames, choose them with --frames (frame)."
        )


def with_every_page(tree: Tree, series: Series) -> Tree:
    """Give a directory to each page of a series that is stored back to back after only one."""
    if len(series.pages) < 2 or series.pages[1] > 0:
        return tree
    at, first = next((n, it) for n, it in enumerate(tree.chain) if it.offset == series.pages[0])
    starts, size = np.array(first.tags[STRIPS[0]].numbers), series.first.nbytes
    tags = {code: tag for code, tag in first.tags.items() if code != DESCRIPTION}
    more = [
        replace(first, tags=tags | {STRIPS[0]: Tag.of(LONG8, starts - name * size)}, offset=name)
        for name in series.pages[1:]
    ]
    return replace(tree, chain=[*tree.chain[: at + 1], *more, *tree.chain[at + 1 :]])
