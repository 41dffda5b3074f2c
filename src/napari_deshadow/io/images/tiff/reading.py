"""Read frames of a TIFF or GeoTIFF, each with its place in the file's layout."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile
from PIL import Image

from ....core.errors import DeshadowError
from ....core.model.encoding import infer_encoding
from ....core.types import Array
from ...limits import check_size
from ..formats.pillow import as_array, from_cmyk
from ..metadata import Extra, Metadata, PhotoFile, masked
from ..tags.directories import LINK, Tree
from .coding import Codec, Photometric, decode_mask, to_intensities
from .layout import (
    Layout,
    Placement,
    find_mask,
    find_overviews,
    is_cloud_optimised,
    is_mask,
    is_reduced,
    load_segments,
)
from .series import (
    UNDESCRIBED_KINDS,
    Series,
    check_unambiguous,
    find_series,
    with_every_page,
    wrap_series,
)
from .tags import ALPHA, LAYOUT, NODATA_TAG, PREMULTIPLIED, read_tags

WITH_LOOKUP_TABLES = ("imagej", "ome")  # their palettes only colour the display of measurements


class Contents:
    """An open file's series and layout. With no limit, no page's pixels are loaded."""

    def __init__(
        self,
        file: IO[bytes],
        tiff: Any,
        tree: Tree,
        name: Path,
        axis: int | None,
        limit: int | None,
    ) -> None:
        self.name = name
        self.series, labels = find_series(tiff, tree, axis)
        if limit is not None:
            pixels = sum(prod(it.shape) // max(it.bands, 1) for it in self.series)
            check_size(name, pixels, max(it.bands for it in self.series), limit)
        self.originals = {page for series in self.series for page in series.pages}
        known = {page: its for series in self.series for page, its in series.overviews.items()}
        for series in self.series:
            tree = with_every_page(tree, series)
        apart = labels.union(*known.values())
        overviews = find_overviews(tree, self.originals, apart) if self.originals else {}
        overviews |= {page: its + overviews.get(page, []) for page, its in known.items()}
        frames = sum(series.frames for series in self.series)
        renewed = self.originals.union(*overviews.values()) if frames == 1 else set()
        if limit is not None:
            tree = load_segments(file, tree, but=renewed if self.series[0].pages_for(()) else set())
        self.layout = Layout(tree, frames, overviews, is_cloud_optimised(file, tree))

    def locate(self, frame: int) -> tuple[Series, tuple[Any, ...]]:
        """A frame's series, and its index there."""
        rest = frame
        for series in self.series:
            if 0 <= rest < series.frames:
                return series, series.selector(rest)
            rest -= series.frames
        last = self.layout.frames - 1
        raise DeshadowError(f"{self.name} has no frame {frame}. Its frames are 0 to {last}.")

    def parts(self, pages: Sequence[int], whole: bool) -> Iterator[Extra]:
        """What the file holds beside some pages."""
        layout, key = self.layout, LAYOUT if pages else None
        others = self.originals - set(pages) if pages else layout.frames > 1 and not whole
        yield from [Extra("the other frames", key)] * bool(others)
        yield from [Extra("the overviews", key)] * any(page in layout.overviews for page in pages)
        damaged = ", ".join(str(code) for code in layout.tree.damaged if code != LINK)
        yield from [Extra(f"the damaged tags {damaged}")] * bool(damaged)
        yield from [Extra("the damaged pages")] * (LINK in layout.tree.damaged)

    def take(self, series: Series, selector: tuple[Any, ...], stack: bool = False) -> PhotoFile:
        """A frame, as plain values; or a whole stack, as it is stored."""
        page, pages, layout = series.first, series.pages_for(selector), self.layout
        directory = layout.pages.get(pages[0] if pages else page.offset, layout.tree.chain[0])
        metadata = read_tags(directory, layout.tree.order, self.name)
        pixels, axis = series.read()[selector], series.band_axis
        if axis is not None:
            axis -= sum(not isinstance(it, slice) for it in selector[:axis])
            pixels = np.moveaxis(pixels, axis, -1)
        exif = metadata.exif
        if stack:
            metadata = replace(metadata, orientation=1)
        else:
            lookup = series.kind in WITH_LOOKUP_TABLES and len(series.pages) > 1
            if (
                page.photometric == Photometric.PALETTE
                and not lookup
                and metadata.nodata is not None
            ):
                metadata = _without_hidden_index(metadata, pixels)
            pixels = to_intensities(pixels, page, palette=not lookup)
            pixels, metadata = _as_rgb(pixels, page, metadata, self.name)
        extras = [*metadata.extras, *self.parts(pages, stack)]
        if not stack and series.frames > 1:
            pixels = pixels.copy()  # so that the rest of the series can be freed
        roles = extra_samples_of(page) if page.samplesperpixel == series.bands else ()
        metadata, is_capped, missing = read_alpha(pixels, roles, metadata)
        pixels = masked(pixels, missing)
        if metadata.mask is not None:
            pixels = masked(pixels, metadata.mask[..., None])
        if pages and (mask := find_mask(layout.tree, pages[0], self.originals)):
            extras.append(Extra("the mask", LAYOUT))
            hidden = decode_mask(mask, layout.tree.order)
            pixels = masked(
                pixels, hidden if pixels.shape[-2:] == hidden.shape else hidden[..., None]
            )
        if pages:
            bands_in_pages = axis is not None and page.samplesperpixel == 1
            bound = len(series.pages) > len(pages) or series.kind not in (
                *UNDESCRIBED_KINDS,
                "shaped",
            )
            placement = Placement(
                layout,
                pages,
                tuple(series.pages),
                pixels.shape,
                pixels.dtype if bound else None,
                axis,
                page.shape,
                is_converted=not stack,
                description=series.description() if bands_in_pages and not stack else None,
                exif=exif,
                is_capped=is_capped,
            )
            metadata = replace(metadata, tiff=placement)
        return PhotoFile(pixels, replace(metadata, extras=tuple(extras)))


def _without_hidden_index(metadata: Metadata, indices: Array) -> Metadata:
    """Turn a palette's no-data entry into a mask. In RGB its number would hide other pixels."""
    tags = tuple(tag for tag in metadata.geo_tags if tag[0] != NODATA_TAG)
    return replace(metadata, nodata=None, geo_tags=tags, mask=indices == metadata.nodata)


def _as_rgb(pixels: Array, page: Any, metadata: Metadata, name: Path) -> tuple[Array, Metadata]:
    kind = page.photometric
    if kind == Photometric.SEPARATED and pixels.shape[2:] == (4,) and pixels.dtype == np.uint8:
        inks = Image.frombytes("CMYK", pixels.shape[1::-1], pixels.tobytes())
        return as_array(from_cmyk(inks, metadata.icc, name)), replace(metadata, icc=None)
    if kind > Photometric.PALETTE and not (
        kind == Photometric.YCBCR and page.compression == Codec.JPEG
    ):
        raise DeshadowError(
            f"{name} holds {Photometric(kind).name} colour, which is not supported. Save it as RGB."
        )
    return pixels, metadata


def extra_samples_of(page: Any) -> tuple[int, ...]:
    """What the bands after the colours are."""
    untagged = page.photometric != Photometric.SEPARATED and page.samplesperpixel in (2, 4)
    return tuple(page.extrasamples) or (ALPHA,) * untagged


def read_alpha(
    pixels: Array, roles: Sequence[int], metadata: Metadata
) -> tuple[Metadata, bool, Array | None]:
    """Alpha as the tags give it; whether it caps the colours; and what it leaves to be masked."""
    bands = pixels.shape[-1]
    tagged = [bands - len(roles) + n for n, it in enumerate(roles) if it in (ALPHA, PREMULTIPLIED)]
    if bands - 1 in tagged:
        premultiplied = roles[-1] == PREMULTIPLIED
        is_capped = premultiplied and bool((pixels[..., :-1] <= pixels[..., -1:]).all())
        # Some writers call any second or fourth band alpha, so there the content decides.
        alpha = True if is_capped or bands not in (2, 4) else None
        return replace(metadata, alpha=alpha, premultiplied=premultiplied), is_capped, None
    missing = None
    for band in tagged[:1] if pixels.ndim == 3 else ():
        # Only a last band can be alpha to a run. One before it is masked, and so left alone.
        if infer_encoding(pixels[..., [0, band]], nodata=metadata.nodata).alpha:
            clear = pixels[..., band, None] <= 0
            missing = (np.arange(bands) == band) | (clear & ~clear.all())
    return replace(metadata, alpha=False), False, missing


def read_tiff(
    file: IO[bytes],
    tree: Tree,
    name: Path,
    max_pixels: int,
    channel_axis: int | None,
    frames: Sequence[int] | None,
) -> list[PhotoFile]:
    """Read some frames, bands last; with none named, the first."""
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        source = Contents(file, tiff, tree, name, channel_axis, max_pixels)
        if frames is None:
            check_unambiguous(source.series[0], name)
        return [source.take(*source.locate(frame)) for frame in ([0] if frames is None else frames)]


def peek_tiff(
    file: IO[bytes], tree: Tree, name: Path
) -> tuple[Metadata, tuple[int, ...], int, Array | None]:
    """The first page's tags, roles, number of bands, and the pixels that its mask hides."""
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        page = tiff.series[0].keyframe
    directory = next(it for it in tree.pages() if it.offset == page.offset)
    originals = {it.offset for it in tree.pages() if not (is_mask(it) or is_reduced(it))}
    hidden = None
    if mask := find_mask(tree, page.offset, originals):
        hidden = decode_mask(load_segments(file, Tree([mask]), set()).chain[0], tree.order)
    return (
        read_tags(directory, tree.order, name),
        extra_samples_of(page),
        page.samplesperpixel,
        hidden,
    )


def count_tiff_frames(file: IO[bytes], tree: Tree, channel_axis: int | None) -> int:
    """The number of frames. Decodes nothing."""
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        return sum(series.frames for series in find_series(tiff, tree, channel_axis)[0])


def axes_of_stack(file: IO[bytes], tree: Tree) -> tuple[int, int | None]:
    """The number of axes of frames and the axis of bands, if the first series has every frame."""
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        first = wrap_series(tiff.series[0])
        whole = 1 < first.frames == sum(it.frames for it in find_series(tiff, tree, None)[0])
    return (len(first.frame_axes), first.band_axis) if whole else (0, None)


def read_tiff_stack(
    file: IO[bytes], tree: Tree, name: Path, max_pixels: int, channel_axis: int | None, axes: int
) -> PhotoFile:
    """Read the first series as napari would, but with any bands last. ``axes`` run over frames."""
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        series = wrap_series(tiff.series[0])
        if (more := len(series.shape) - axes - 2) not in (0, 1):
            raise DeshadowError(
                f"{name} has the shape {series.shape}, which is not that of the marked stack."
            )
        axis = (-1 if channel_axis is None else channel_axis) % len(series.shape) if more else None
        source = Contents(file, tiff, tree, name, axis, max_pixels)
        everything = (slice(None),) * len(series.shape)
        return source.take(replace(series, band_axis=axis), everything, stack=True)
