"""Read frames of a TIFF or GeoTIFF into memory.

Each frame's metadata gets a `Placement`, with which `writing` can put new pixels back into a copy
of the file.
"""

from collections.abc import Sequence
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
    is_picture,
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
from .tags import ALPHA, LAYOUT_KEY, NODATA_TAG, PREMULTIPLIED, read_tags

KINDS_WITH_LOOKUP_TABLES = ("imagej", "ome")
"""In these stacks, a palette only colours the display. The indices are the measurements."""


class Contents:
    """The series and the layout of an open TIFF.

    Parameters
    ----------
    file : binary file
    tiff : tifffile.TiffFile
        The same file. It must stay open while frames are read.
    tree : Tree
        Its directories.
    name : Path
        The file, for messages.
    channel_axis : int or None
        The band axis, if the user has named it.
    max_pixels : int or None
        The limit for all frames together. None is for a file that will be streamed: its size is not
        checked, and no segments are loaded.
    """

    def __init__(
        self,
        file: IO[bytes],
        tiff: Any,
        tree: Tree,
        name: Path,
        channel_axis: int | None,
        max_pixels: int | None,
    ) -> None:
        self.name = name
        self.series, labels = find_series(tiff, tree, channel_axis)
        if max_pixels is not None:
            pixels = sum(prod(series.shape) // max(series.bands, 1) for series in self.series)
            check_size(name, pixels, max(series.bands for series in self.series), max_pixels)
        self.originals = {page for series in self.series for page in series.pages}
        """The ids of the pages that hold frames."""
        for series in self.series:
            tree = with_every_page(tree, series)

        overviews = self._all_overviews(tree, labels)
        frames = sum(series.frames for series in self.series)
        if max_pixels is not None:
            # The pages of a single frame will get new pixels, so their segments are never copied.
            replaced: set[int] = set()
            if frames == 1 and self.series[0].pages_for(()):
                replaced = self.originals.union(*overviews.values())
            tree = load_segments(file, tree, replaced)
        self.layout = Layout(tree, frames, overviews, is_cloud_optimised(file, tree))

    def _all_overviews(self, tree: Tree, labels: set[int]) -> dict[int, list[int]]:
        """Return the overviews that the metadata names, followed by those that are only tagged."""
        named: dict[int, list[int]] = {}
        for series in self.series:
            named |= series.overviews
        overviews = {}
        if self.originals:
            overviews = find_overviews(tree, self.originals, labels.union(*named.values()))
        for page, levels in named.items():
            overviews[page] = levels + overviews.get(page, [])
        return overviews

    def locate(self, frame: int) -> tuple[Series, tuple[Any, ...]]:
        """Return the series that holds a frame, and the frame's index in that array."""
        remaining = frame
        for series in self.series:
            if 0 <= remaining < series.frames:
                return series, series.selector(remaining)
            remaining -= series.frames
        last = self.layout.frames - 1
        raise DeshadowError(f"{self.name} has no frame {frame}. Its frames are 0 to {last}.")

    def extras(self, pages: Sequence[int], is_stack: bool) -> list[Extra]:
        """Return what the file holds besides some pages, so that an export can warn of its loss."""
        layout = self.layout
        extras = []
        if pages:
            if self.originals - set(pages):
                extras.append(Extra("the other frames", LAYOUT_KEY))
            if any(page in layout.overviews for page in pages):
                extras.append(Extra("the overviews", LAYOUT_KEY))
        elif layout.frames > 1 and not is_stack:
            # A frame that has no pages of its own cannot go back among the others.
            extras.append(Extra("the other frames"))
        if damaged := [str(code) for code in layout.tree.damaged if code != LINK]:
            extras.append(Extra(f"the damaged tags {', '.join(damaged)}"))
        if LINK in layout.tree.damaged:
            extras.append(Extra("the damaged pages"))
        return extras

    def read(self, series: Series, selector: tuple[Any, ...], is_stack: bool = False) -> PhotoFile:
        """Decode one frame, or a whole stack.

        Parameters
        ----------
        series : Series
        selector : tuple
            The index of the wanted part in the series' array.
        is_stack : bool
            If true, the values stay as they are stored. Otherwise they become intensities or RGB.

        Returns
        -------
        PhotoFile
            Its pixels have their bands last, and are masked if the file hides some.
        """
        layout = self.layout
        keyframe = series.keyframe
        pages = series.pages_for(selector)
        directory = layout.pages.get(pages[0] if pages else keyframe.offset, layout.tree.chain[0])
        metadata = read_tags(directory, layout.tree.order, self.name)
        exif = metadata.exif

        pixels = series.read()[selector]
        band_axis = series.band_axis
        if band_axis is not None:
            # Each integer in the selector has removed an axis.
            band_axis -= sum(not isinstance(index, slice) for index in selector[:band_axis])
            pixels = np.moveaxis(pixels, band_axis, -1)
        if is_stack:
            metadata = replace(metadata, orientation=1)
        else:
            pixels, metadata = _convert_colours(pixels, series, metadata, self.name)
            if series.frames > 1:
                pixels = pixels.copy()  # A view would keep the whole series in memory.
        extras = [*metadata.extras, *self.extras(pages, is_stack)]

        extra_samples = (
            extra_samples_of(keyframe) if keyframe.samplesperpixel == series.bands else ()
        )
        metadata, is_capped, missing = read_alpha(pixels, extra_samples, metadata)
        pixels = masked(pixels, missing)
        if metadata.mask is not None:
            pixels = masked(pixels, metadata.mask[..., None])
        if not pages:
            return PhotoFile(pixels, replace(metadata, extras=tuple(extras)))

        if mask := find_mask(layout.tree, pages[0], self.originals):
            extras.append(Extra("the mask", LAYOUT_KEY))
            hidden = decode_mask(mask, layout.tree.order)
            if pixels.shape[-2:] != hidden.shape:
                hidden = hidden[..., None]
            pixels = masked(pixels, hidden)

        has_page_per_band = band_axis is not None and keyframe.samplesperpixel == 1
        # Other pages of the series, or OME and ImageJ metadata, would contradict another type.
        is_type_fixed = len(series.pages) > len(pages)
        is_type_fixed |= series.kind not in (*UNDESCRIBED_KINDS, "shaped")
        placement = Placement(
            layout=layout,
            pages=pages,
            series=tuple(series.pages),
            shape=pixels.shape,
            dtype=pixels.dtype if is_type_fixed else None,
            band_axis=band_axis,
            page_shape=keyframe.shape,
            is_converted=not is_stack,
            description=series.description() if has_page_per_band and not is_stack else None,
            exif=exif,
            is_capped=is_capped,
        )
        return PhotoFile(pixels, replace(metadata, tiff=placement, extras=tuple(extras)))


def _convert_colours(
    pixels: Array, series: Series, metadata: Metadata, name: Path
) -> tuple[Array, Metadata]:
    """Convert a frame's stored values to intensities or RGB, and adjust its metadata to match."""
    page = series.keyframe
    photometric = page.photometric
    applies_palette = not (series.kind in KINDS_WITH_LOOKUP_TABLES and len(series.pages) > 1)
    if photometric == Photometric.PALETTE and applies_palette and metadata.nodata is not None:
        # The no-data value is an index. In RGB it would hide other pixels, so it becomes a mask.
        geo_tags = tuple(tag for tag in metadata.geo_tags if tag[0] != NODATA_TAG)
        metadata = replace(metadata, nodata=None, geo_tags=geo_tags, mask=pixels == metadata.nodata)
    pixels = to_intensities(pixels, page, applies_palette)

    if (
        photometric == Photometric.SEPARATED
        and pixels.shape[2:] == (4,)
        and pixels.dtype == np.uint8
    ):
        inks = Image.frombytes("CMYK", pixels.shape[1::-1], pixels.tobytes())
        return as_array(from_cmyk(inks, metadata.icc, name)), replace(metadata, icc=None)
    is_decoded_as_rgb = photometric == Photometric.YCBCR and page.compression == Codec.JPEG
    if photometric > Photometric.PALETTE and not is_decoded_as_rgb:
        colour_space = Photometric(photometric).name
        raise DeshadowError(
            f"{name} holds {colour_space} colour, which is not supported. Save it as RGB."
        )
    return pixels, metadata


def extra_samples_of(page: Any) -> tuple[int, ...]:
    """Return a `tifffile.TiffPage`'s ExtraSamples. An untagged 2nd or 4th band may be alpha."""
    if page.extrasamples:
        return tuple(page.extrasamples)
    if page.photometric != Photometric.SEPARATED and page.samplesperpixel in (2, 4):
        return (ALPHA,)
    return ()


def read_alpha(
    pixels: Array, extra_samples: Sequence[int], metadata: Metadata
) -> tuple[Metadata, bool, Array | None]:
    """Decide from the ExtraSamples tag and the pixels whether a band is alpha.

    Parameters
    ----------
    pixels : array
        The photo, or a sample of it, with its bands last.
    extra_samples : sequence of int
        The meaning of each band after the colours, as `extra_samples_of` gives it.
    metadata : Metadata

    Returns
    -------
    metadata : Metadata
        With ``alpha`` and ``premultiplied`` set. ``alpha`` is None if the content must decide.
    is_capped : bool
        Whether the colours are premultiplied, and none exceeds its alpha.
    missing : (H, W, C) boolean array or None
        The values to mask, if there is an alpha band that is not the last.
    """
    bands = pixels.shape[-1]
    first_extra = bands - len(extra_samples)
    alpha_bands = [
        band
        for band, meaning in enumerate(extra_samples, start=first_extra)
        if meaning in (ALPHA, PREMULTIPLIED)
    ]
    if bands - 1 in alpha_bands:
        premultiplied = extra_samples[-1] == PREMULTIPLIED
        is_capped = premultiplied and bool((pixels[..., :-1] <= pixels[..., -1:]).all())
        # Some writers tag any second or fourth band as alpha, so there the content decides.
        alpha = True if is_capped or bands not in (2, 4) else None
        return replace(metadata, alpha=alpha, premultiplied=premultiplied), is_capped, None

    # The pipeline knows alpha only as the last band. An earlier one is masked, so that it is not
    # relit, and so are the pixels that it makes transparent, unless that is all of them.
    missing = None
    if alpha_bands and pixels.ndim == 3:
        band = alpha_bands[0]
        if infer_encoding(pixels[..., [0, band]], nodata=metadata.nodata).alpha:
            transparent = pixels[..., band, None] <= 0
            missing = (np.arange(bands) == band) | (transparent & ~transparent.all())
    return replace(metadata, alpha=False), False, missing


def read_tiff(
    file: IO[bytes],
    tree: Tree,
    name: Path,
    max_pixels: int,
    channel_axis: int | None,
    frames: Sequence[int] | None,
) -> list[PhotoFile]:
    """Read some frames of a TIFF.

    Parameters
    ----------
    file : binary file
    tree : Tree
        Its directories.
    name : Path
        The file, for messages.
    max_pixels : int
        The limit for all frames in the file together.
    channel_axis : int or None
        The band axis, if the user has named it.
    frames : sequence of int or None
        The frames to read, counted from 0. None reads the first.

    Returns
    -------
    list of PhotoFile
        Each has (H, W) or (H, W, C) pixels, which are not yet turned upright.

    Raises
    ------
    DeshadowError
        If the file is too large, lacks a frame or has an unsupported colour space; or if no frame
        is named, and the first axis may hold either bands or frames.
    """
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        contents = Contents(file, tiff, tree, name, channel_axis, max_pixels)
        if frames is None:
            check_unambiguous(contents.series[0], name)
            frames = [0]
        return [contents.read(*contents.locate(frame)) for frame in frames]


def read_tiff_metadata(
    file: IO[bytes], tree: Tree, name: Path
) -> tuple[Metadata, tuple[int, ...], int, Array | None]:
    """Read what a TIFF says about its first photo, without decoding that photo.

    Parameters
    ----------
    file : binary file
    tree : Tree
        Its directories.
    name : Path
        The file, for messages.

    Returns
    -------
    metadata : Metadata
    extra_samples : tuple of int
        As `read_alpha` takes them.
    bands : int
        The number of bands on the first page.
    hidden : (H, W) boolean array or None
        The pixels that its mask hides, if it has one.
    """
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        keyframe = tiff.series[0].keyframe
    directory = next(page for page in tree.pages() if page.offset == keyframe.offset)
    originals = {page.offset for page in tree.pages() if is_picture(page)}
    hidden = None
    if mask := find_mask(tree, keyframe.offset, originals):
        (loaded,) = load_segments(file, Tree([mask]), set()).chain
        hidden = decode_mask(loaded, tree.order)
    metadata = read_tags(directory, tree.order, name)
    return metadata, extra_samples_of(keyframe), keyframe.samplesperpixel, hidden


def _count_frames(tiff: Any, tree: Tree, channel_axis: int | None) -> int:
    all_series, _ = find_series(tiff, tree, channel_axis)
    return sum(series.frames for series in all_series)


def count_tiff_frames(file: IO[bytes], tree: Tree, channel_axis: int | None) -> int:
    """Return the number of frames in a TIFF, without decoding any."""
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        return _count_frames(tiff, tree, channel_axis)


def axes_of_stack(file: IO[bytes], tree: Tree) -> tuple[int, int | None]:
    """Return how many axes of a TIFF stack run over frames, and which axis holds the bands.

    The result is ``(0, None)`` unless the file has several frames, all in its first series.
    """
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        first = wrap_series(tiff.series[0])
        if first.frames > 1 and first.frames == _count_frames(tiff, tree, None):
            return len(first.frame_axes), first.band_axis
    return 0, None


def read_tiff_stack(
    file: IO[bytes], tree: Tree, name: Path, max_pixels: int, channel_axis: int | None, axes: int
) -> PhotoFile:
    """Read the first series whole, with the values that napari would show.

    Parameters
    ----------
    file, tree, name, max_pixels
        As for `read_tiff`.
    channel_axis : int or None
        The band axis, if the stack has bands. By default it is the last.
    axes : int
        The number of axes that run over frames.

    Returns
    -------
    PhotoFile
        Its pixels have the shape (..., H, W) or (..., H, W, C).

    Raises
    ------
    DeshadowError
        If the series is too large, or cannot have that many frame axes.
    """
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        series = wrap_series(tiff.series[0])
        ndim = len(series.shape)
        if ndim == axes + 2:
            band_axis = None
        elif ndim == axes + 3:
            band_axis = ndim - 1 if channel_axis is None else channel_axis % ndim
        else:
            raise DeshadowError(
                f"{name} has the shape {series.shape}, which is not that of the marked stack."
            )
        contents = Contents(file, tiff, tree, name, band_axis, max_pixels)
        everything = (slice(None),) * ndim
        return contents.read(replace(series, band_axis=band_axis), everything, is_stack=True)
