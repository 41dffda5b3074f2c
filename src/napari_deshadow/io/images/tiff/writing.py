"""Set new pixels into a TIFF's layout, or into a new one."""

from collections.abc import Sequence
from dataclasses import replace
from io import BytesIO
from typing import IO

import numpy as np

from ....core.types import Array
from ..metadata import Metadata, PhotoFile, as_stored
from ..provenance import with_record
from ..tags.directories import ASCII, SHORT, Directory, Tag, Tree, write_tree
from ..tags.exif import DESCRIPTION, exif_tree
from . import tags
from .coding import (
    BITS,
    COMPRESSION,
    PHOTOMETRIC,
    SAMPLES,
    Codec,
    Photometric,
    decode_mask,
    decode_page,
    encode_page,
    has_same_coding,
    keeps_colour_tags,
    stored_bits,
    to_intensities,
)
from .cog import write_in_cloud_order
from .layout import Layout, Placement, find_mask, replace_pages, size_of
from .masks import mask_page
from .overviews import downsample
from .pages import for_new_file, lost_compression, replace_pixels
from .segments import segment_lengths, segments_of

CLASSIC_LIMIT = 2**32 - 2**25  # bytes
BYTES_PER_SEGMENT = 24


def fits(pixels: Array, metadata: Metadata) -> bool:
    """Whether pixels can take the place of those that were read with the metadata."""
    if (place := metadata.tiff) is None:
        return False
    shape = pixels.swapaxes(0, 1).shape if metadata.orientation > 4 else pixels.shape
    return shape == place.shape and (place.dtype is None or pixels.dtype == place.dtype)


def _as_pages(pixels: Array, place: Placement) -> Array:
    """One (H, W) or (H, W, C) picture for each page."""
    if len(place.pages) == 1 and pixels.ndim <= 3 and place.band_axis in (None, 2):
        return pixels[None]
    stored = pixels if place.band_axis is None else np.moveaxis(pixels, -1, place.band_axis)
    first = place.layout.pages[place.pages[0]]
    if stored.size != len(place.pages) * np.prod(place.page_shape):  # inks became RGB
        return pixels[None]
    pages = stored.reshape(len(place.pages), *place.page_shape)
    return pages if pages.shape[1:3] == size_of(first) else np.moveaxis(pages, 1, 3)


def _as_photometric(pixels: Array, page: Directory) -> Array:
    """Invert grey values again, if they go into a page on which 0 is white."""
    is_inverted = page.number(PHOTOMETRIC, 1) == Photometric.MINISWHITE and pixels.dtype.kind == "u"
    if is_inverted and keeps_colour_tags(pixels, page):
        return np.asarray((2 ** stored_bits(pixels, page) - 1) - pixels)
    return pixels


def _hidden_pixels(page: int, place: Placement, metadata: Metadata) -> Array | None:
    """Return the (H, W) pixels of a page that its own mask or a new one hides, if it has either."""
    tree = place.layout.tree
    mask = find_mask(tree, page, set(place.series))
    hidden = decode_mask(mask, tree.order) if mask else None
    if metadata.mask is None:
        return hidden
    newly_hidden = as_stored(metadata.mask, metadata.orientation)
    return newly_hidden if hidden is None else hidden | newly_hidden


def _with_new_masks(tree: Tree, photos: Sequence[PhotoFile]) -> Tree:
    """Put a mask after each frame that needs a new one."""
    chain = list(tree.chain)
    for metadata in (photo.metadata for photo in photos):
        place, hidden = metadata.tiff, metadata.mask
        if hidden is None or (place and find_mask(tree, place.pages[0], set(place.series))):
            continue
        if place and len(place.layout.pages) > 1:  # such pages are stored as they were
            hidden = as_stored(hidden, metadata.orientation)
        names = [page.offset for page in chain]
        at = names.index(place.pages[0]) if place and place.pages[0] in names else 0
        chain.insert(at + 1, mask_page(chain[at], hidden.__getitem__))
    return replace(tree, chain=chain)


def _encode_frame(photo: PhotoFile, place: Placement) -> dict[int, Directory]:
    """The pages that hold some pixels, and their overviews."""
    layout, metadata, pixels = place.layout, photo.metadata, photo.pixels
    order, changed = layout.tree.order, {}
    # Other pages, and masks, are copied as they are stored, so these must be stored alike.
    stays_upright = len(layout.pages) == 1 and metadata.orientation > 1
    pixels = pixels if stays_upright else as_stored(pixels, metadata.orientation)
    if place.is_capped and metadata.alpha:
        pixels = np.minimum(pixels, pixels[..., -1:])
    alone = layout.frames == len(place.pages) == 1

    def renewed(picture: Array, like: Directory) -> Directory:
        if place.is_converted:
            picture = _as_photometric(picture, like)
        return tags.with_alpha(replace_pixels(like, picture, order, interleave=alone), metadata)

    pictures = pixels[None] if stays_upright else _as_pages(pixels, place)
    for name, picture in zip(place.pages, pictures, strict=True):
        like = layout.pages[name]
        like = tags.with_upright_orientation(like, metadata.orientation) if stays_upright else like
        changed[name] = renewed(picture, like)
        hidden = _hidden_pixels(name, place, metadata) if name in layout.overviews else None
        for copy in map(layout.pages.__getitem__, layout.overviews.get(name, ())):
            small = downsample(picture, size_of(copy), hidden, metadata)
            changed[copy.offset] = tags.without_tags(renewed(small, copy), tags.PHOTOSHOP_TAG)
    first = changed[place.pages[0]]
    if metadata.exif != place.exif:
        first = tags.with_exif(first, metadata.exif)
    if place.description:
        first = tags.with_tags(first, {DESCRIPTION: Tag.of(ASCII, place.description)})
    return changed | {first.offset: tags.with_metadata(first, metadata)}


def _recoded(page: Directory, order: str, palette: bool) -> Directory:
    pixels, found = decode_page(page, order)
    return replace_pixels(
        page, _as_photometric(to_intensities(pixels, found, palette), page), order
    )


def _updated_tree(photos: Sequence[PhotoFile], layout: Layout, lost: list[str]) -> Tree:
    changed, series = dict[int, Directory](), {}
    for photo in photos:
        place = photo.metadata.tiff
        assert place
        changed |= _encode_frame(photo, place)
        series[place.series[0]] = place
    for place in series.values():
        # Readers decode a whole series, and each level of its overviews, by one page's tags.
        levels = {name: [name, *layout.overviews.get(name, ())] for name in place.series}
        for level, own in enumerate(levels[place.pages[0]]):
            old, new = layout.pages[own], changed[own]
            lost += lost_compression(old, new)
            others = {name for names in levels.values() for name in names[level : level + 1]}
            for name in () if has_same_coding(old, new) else others - changed.keys():
                changed[name] = _recoded(
                    layout.pages[name], layout.tree.order, new.number(SAMPLES) > 1
                )
    return replace_pages(layout.tree, changed)


def _new_tree(photo: PhotoFile) -> Tree:
    pixels, metadata = photo.pixels, photo.metadata
    order = exif_tree(metadata.exif).order if metadata.exif else "<"  # maker notes rely on it
    grey = np.atleast_3d(pixels).shape[2] - bool(metadata.alpha) < 3
    like: dict[int, int] = {
        PHOTOMETRIC: Photometric.MINISBLACK if grey else Photometric.RGB,
        COMPRESSION: Codec.ADOBE_DEFLATE,
    }
    if metadata.format == "GDAL" and metadata.depth:
        like |= {BITS: metadata.depth, SAMPLES: np.atleast_3d(pixels).shape[2]}
    page = encode_page(pixels, Directory({k: Tag.of(SHORT, [v]) for k, v in like.items()}), order)
    page = tags.with_exif(tags.with_alpha(page, metadata), metadata.exif)
    return Tree([tags.with_metadata(page, metadata)], order)


def encode_tiff(photos: Sequence[PhotoFile], name: str, lost: list[str]) -> bytes | memoryview:
    """Encode without loss: one photo, or frames that were read together and still `fits`."""
    place = photos[0].metadata.tiff
    photos = [replace(photo, metadata=with_record(photo.metadata)) for photo in photos]
    tree = for_new_file(
        _updated_tree(photos, place.layout, lost) if place else _new_tree(photos[0]), name, lost
    )
    tree = _with_new_masks(tree, photos)
    cloud_optimised = False
    if place and place.layout.frames == len(place.pages) == 1:
        cloud_optimised = place.layout.cloud_optimised
    buffer = BytesIO()
    write_tiff(buffer, tree, cloud_optimised)
    return buffer.getbuffer()


def write_tiff(file: IO[bytes], tree: Tree, cloud_optimised: bool) -> None:
    """Write a whole TIFF. It becomes a BigTIFF if it is too large for 32-bit offsets."""
    size = 0
    for page in tree.pages():
        lengths = segment_lengths(segments_of(page))
        size += int(lengths.sum()) + BYTES_PER_SEGMENT * len(lengths)
    tree = replace(tree, big=tree.big or size > CLASSIC_LIMIT)
    if cloud_optimised:
        write_in_cloud_order(file, tree)
    else:
        write_tree(file, tree)
