"""Set new pixels into a TIFF's layout, or into a new one."""

from collections.abc import Sequence
from dataclasses import replace
from io import BytesIO

import numpy as np

from ....core.numerics.resampling import resize
from ....core.types import Array
from ..metadata import Metadata, PhotoFile, as_stored
from ..provenance import with_record
from ..tags.directories import ASCII, SHORT, Directory, Tag, Tree, write_tree
from ..tags.exif import DESCRIPTION, THUMBNAIL_TAGS, exif_tree, portable
from . import tags
from .coding import (
    BITS,
    COMPRESSION,
    PHOTOMETRIC,
    PLANAR,
    SAMPLES,
    Codec,
    Kind,
    decode_page,
    encode_page,
    hidden_by,
    keeps_colour,
    plain_values,
    same_coding,
    stored_bits,
)
from .cog import write_in_cloud_order
from .layout import Layout, Placement, change_pages, find_mask, size_of
from .masks import mask_page

CLASSIC_LIMIT = 2**32 - 2**25  # bytes


def fits(pixels: Array, metadata: Metadata) -> bool:
    """Whether pixels can take the place of those that were read with the metadata."""
    if (place := metadata.tiff) is None:
        return False
    shape = pixels.swapaxes(0, 1).shape if metadata.orientation > 4 else pixels.shape
    return shape == place.shape and (place.dtype is None or pixels.dtype == place.dtype)


def reduced(
    pixels: Array, size: tuple[int, int], valid: Array | None, nodata: float | None
) -> Array:
    """The mean over each smaller pixel, of the values that are data."""
    bands = np.atleast_3d(pixels)
    small = np.empty((*size, bands.shape[2]), pixels.dtype)
    exact = np.result_type(pixels.dtype, np.float32)
    rows, columns = (np.arange(size[axis]) * pixels.shape[axis] // size[axis] for axis in (0, 1))
    for index in range(bands.shape[2]):
        band = bands[..., index]
        usable = np.isfinite(band) & (band != nodata) & (True if valid is None else valid)
        mean = resize(np.where(usable, band, 0).astype(exact), size)
        if not usable.all():
            share = resize(usable.astype(exact), size)
            mean = np.where(
                share > 1e-3, mean / np.maximum(share, 1e-3), band[np.ix_(rows, columns)]
            )
        small[..., index] = mean if pixels.dtype.kind == "f" else np.rint(mean)
    return small.reshape(size + pixels.shape[2:])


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


def encoded(pixels: Array, like: Directory, order: str, converted: bool) -> Directory:
    """A page with new pixels, whose description is true of them."""
    inverted = like.number(PHOTOMETRIC, 1) == Kind.MINISWHITE and pixels.dtype.kind == "u"
    if converted and inverted and keeps_colour(pixels, like):
        pixels = (2 ** stored_bits(pixels, like) - 1) - pixels
    page = encode_page(pixels, like, order)
    if size_of(page) == size_of(like) and page.number(SAMPLES) == like.number(SAMPLES, 1):
        return page
    return tags.reshaped(page, pixels.shape, "YXS"[: pixels.ndim])


def _hidden_anew(picture: Array, metadata: Metadata) -> Array | None:
    """(H, W): what a page's overviews must leave out, beside its own mask and no-data value."""
    rule = metadata.nodata_rule
    if rule and len(rule.values) == np.atleast_3d(picture).shape[2]:
        return np.asarray(rule.matches(picture).any(axis=2))
    return None if metadata.mask is None else as_stored(metadata.mask, metadata.orientation)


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


def _renew_frame(photo: PhotoFile, place: Placement) -> dict[int, Directory]:
    """The pages that hold some pixels, and their overviews."""
    layout, metadata, pixels = place.layout, photo.metadata, photo.pixels
    order, changed = layout.tree.order, {}
    # Other pages, and masks, are copied as they are stored, so these must be stored alike.
    stays_upright = len(layout.pages) == 1 and metadata.orientation > 1
    pixels = pixels if stays_upright else as_stored(pixels, metadata.orientation)
    if place.capped and metadata.alpha:
        pixels = np.minimum(pixels, pixels[..., -1:])
    alone = layout.frames == len(place.pages) == 1

    def renewed(picture: Array, like: Directory) -> Directory:
        if (
            alone
            and like.number(PLANAR) == 2
            and PLANAR not in (like := tags.interleaved(like)).tags
        ):
            like = tags.reshaped(like, picture.shape, "YXS"[: picture.ndim])
        return tags.with_alpha(encoded(picture, like, order, place.converted), metadata)

    pictures = pixels[None] if stays_upright else _as_pages(pixels, place)
    for name, picture in zip(place.pages, pictures, strict=True):
        like = layout.pages[name]
        like = tags.turned(like, metadata.orientation) if stays_upright else like
        changed[name] = renewed(picture, like)
        mask = find_mask(layout.tree, name, set(place.series)) if name in layout.copies else None
        valid = ~hidden_by(mask, order) if mask else None
        if name in layout.copies and (hidden := _hidden_anew(picture, metadata)) is not None:
            valid = ~hidden if valid is None else valid & ~hidden
        for copy in map(layout.pages.__getitem__, layout.copies.get(name, ())):
            small = reduced(picture, size_of(copy), valid, metadata.nodata)
            changed[copy.offset] = tags.without(renewed(small, copy), tags.PHOTOSHOP_TAG)
    first = changed[place.pages[0]]
    if metadata.exif != place.exif:
        first = tags.with_exif(first, metadata.exif)
    if place.description:
        first = tags.adding(first, {DESCRIPTION: Tag.of(ASCII, place.description)})
    return changed | {first.offset: tags.with_metadata(first, metadata)}


def _recoded(page: Directory, order: str, palette: bool) -> Directory:
    pixels, found = decode_page(page, order)
    return encoded(plain_values(pixels, found, palette), page, order, True)


def _renew(photos: Sequence[PhotoFile], layout: Layout, lost: list[str]) -> Tree:
    changed, series = dict[int, Directory](), {}
    for photo in photos:
        place = photo.metadata.tiff
        assert place
        changed |= _renew_frame(photo, place)
        series[place.series[0]] = place
    for place in series.values():
        # Readers decode a whole series, and each level of its overviews, by one page's tags.
        levels = {name: [name, *layout.copies.get(name, ())] for name in place.series}
        for level, own in enumerate(levels[place.pages[0]]):
            old, new = layout.pages[own], changed[own]
            lost += lost_compression(old, new)
            others = {name for names in levels.values() for name in names[level : level + 1]}
            for name in () if same_coding(old, new) else others - changed.keys():
                changed[name] = _recoded(
                    layout.pages[name], layout.tree.order, new.number(SAMPLES) > 1
                )
    return change_pages(layout.tree, changed)


def lost_compression(old: Directory, new: Directory) -> list[str]:
    """What a warning says if a page's compression could not be kept."""
    if (codec := old.number(COMPRESSION, 1)) == new.number(COMPRESSION, 1):
        return []
    return [f"the {Codec(codec).name} compression (lossless Deflate took its place)"]


def moved(tree: Tree, name: str, lost: list[str]) -> Tree:
    """A tree without what is true only of the file that it came from."""
    # These point at a stream that is no segment: a thumbnail, or JPEG as TIFF first had it.
    stuck = [page for page in tree.chain if THUMBNAIL_TAGS[0] in page.tags]
    lost += ["the pages in old-style JPEG"] * any(page.extents() for page in stuck)
    tree = replace(tree, chain=[page for page in tree.chain if page not in stuck])
    pages = {
        page.offset: portable(tags.renamed(tags.without(page, *tags.VOID_TAGS), name))
        for page in tree.pages()
    }
    return change_pages(tree, pages)


def _fresh(photo: PhotoFile) -> Tree:
    pixels, metadata = photo.pixels, photo.metadata
    order = exif_tree(metadata.exif).order if metadata.exif else "<"  # maker notes rely on it
    grey = np.atleast_3d(pixels).shape[2] - bool(metadata.alpha) < 3
    like: dict[int, int] = {
        PHOTOMETRIC: Kind.MINISBLACK if grey else Kind.RGB,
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
    tree = moved(_renew(photos, place.layout, lost) if place else _fresh(photos[0]), name, lost)
    tree = _with_new_masks(tree, photos)
    size = sum(len(segment) for page in tree.pages() for segment in page.segments)
    tree = replace(tree, big=tree.big or size > CLASSIC_LIMIT)
    buffer = BytesIO()
    if place and place.layout.cloud_optimised and place.layout.frames == len(place.pages) == 1:
        segments = {page.offset: list(map(bytes, page.segments)) for page in tree.pages()}
        lengths = {page: np.array(list(map(len, its)), np.int64) for page, its in segments.items()}
        write_in_cloud_order(buffer, tree, lengths, lambda page, number: segments[page][number])
    else:
        write_tree(buffer, tree)
    return buffer.getbuffer()
