"""Encode photos that are in memory as a TIFF, and lay out any TIFF in its file.

A photo that came from a TIFF goes back into a copy of that file's layout. Any other gets one new
page. `write_tiff` is the last step for these, and for the streamed files of `streaming`.
"""

from collections.abc import Sequence
from dataclasses import replace
from io import BytesIO
from typing import IO

import numpy as np

from ....core.types import Array
from ..metadata import Metadata, PhotoFile, as_stored
from ..provenance import embed_record
from ..tags.directories import SHORT, Directory, Tag, Tree, write_tree
from ..tags.exif import exif_tree
from . import tags
from .coding import (
    BITS,
    COMPRESSION,
    SAMPLES,
    Codec,
    Photometric,
    count_bands,
    decode_mask,
    decode_page,
    encode_page,
    has_same_coding,
    keeps_colour_tags,
    stored_bits,
    to_intensities,
)
from .cog import write_in_cloud_order
from .layout import PHOTOMETRIC, Layout, Placement, find_mask, replace_pages, size_of
from .masks import mask_page
from .overviews import downsample
from .pages import for_new_file, lost_compression, replace_pixels
from .segments import segment_lengths, segments_of

CLASSIC_LIMIT = 2**32 - 2**25
"""The most bytes of pixel data in a TIFF with 32-bit offsets. The last 32 MiB are left for tags."""
BYTES_PER_SEGMENT = 24
"""The most bytes that a segment adds: its offset and length, and a COG's leader and trailer."""


def fits_layout(pixels: Array, metadata: Metadata) -> bool:
    """Tell whether upright pixels have the shape and the type to go back into their TIFF."""
    placement = metadata.tiff
    if placement is None:
        return False
    # The EXIF orientations 5 to 8 swap the rows and the columns.
    shape = pixels.swapaxes(0, 1).shape if metadata.orientation > 4 else pixels.shape
    return shape == placement.shape and (placement.dtype is None or pixels.dtype == placement.dtype)


def _split_into_pages(pixels: Array, placement: Placement) -> Array:
    """Return an array whose first axis runs over the pages. Each is (H, W) or (H, W, C)."""
    count = len(placement.pages)
    if count == 1 and pixels.ndim <= 3 and placement.band_axis in (None, 2):
        return pixels[None]
    if pixels.size != count * np.prod(placement.page_shape):  # CMYK was converted to RGB.
        return pixels[None]
    if placement.band_axis is not None:
        pixels = np.moveaxis(pixels, -1, placement.band_axis)
    pages = pixels.reshape(count, *placement.page_shape)
    has_bands_first = pages.shape[1:3] != size_of(placement.layout.pages[placement.pages[0]])
    return np.moveaxis(pages, 1, 3) if has_bands_first else pages


def _from_intensities(pixels: Array, page: Directory) -> Array:
    """Invert grey values again, if they go into a page on which 0 is white."""
    is_inverted = page.number(PHOTOMETRIC, 1) == Photometric.MINISWHITE and pixels.dtype.kind == "u"
    if is_inverted and keeps_colour_tags(pixels, page):
        return np.asarray((2 ** stored_bits(pixels, page) - 1) - pixels)
    return pixels


def _hidden_pixels(page_id: int, placement: Placement, metadata: Metadata) -> Array | None:
    """Return the (H, W) pixels of a page that its own mask or a new one hides, if it has either."""
    tree = placement.layout.tree
    mask = find_mask(tree, page_id, set(placement.series))
    hidden = decode_mask(mask, tree.order) if mask else None
    if metadata.mask is None:
        return hidden
    newly_hidden = as_stored(metadata.mask, metadata.orientation)
    return newly_hidden if hidden is None else hidden | newly_hidden


def _with_new_masks(tree: Tree, photos: Sequence[PhotoFile]) -> Tree:
    """Insert a mask page after each frame that has hidden pixels and no mask page yet."""
    chain = list(tree.chain)
    for photo in photos:
        hidden = photo.metadata.mask
        if hidden is None:
            continue
        position = 0
        if placement := photo.metadata.tiff:
            if find_mask(tree, placement.pages[0], set(placement.series)):
                continue
            if len(placement.layout.pages) > 1:  # Such a file is not turned upright.
                hidden = as_stored(hidden, photo.metadata.orientation)
            page_ids = [page.offset for page in chain]
            if placement.pages[0] in page_ids:
                position = page_ids.index(placement.pages[0])
        chain.insert(position + 1, mask_page(chain[position], hidden.__getitem__))
    return replace(tree, chain=chain)


def _encode_frame(photo: PhotoFile, placement: Placement) -> dict[int, Directory]:
    """Return the new pages of one frame and of its overviews, by their ids."""
    layout = placement.layout
    metadata = photo.metadata
    pixels = photo.pixels
    # Other pages and masks are copied as they are stored, so only a single page can stay upright.
    stays_upright = len(layout.pages) == 1 and metadata.orientation > 1
    if not stays_upright:
        pixels = as_stored(pixels, metadata.orientation)
    if placement.is_capped and metadata.alpha:
        pixels = np.minimum(pixels, pixels[..., -1:])
    is_only_picture = layout.frames == len(placement.pages) == 1

    def encode(picture: Array, original: Directory) -> Directory:
        if placement.is_converted:
            picture = _from_intensities(picture, original)
        page = replace_pixels(original, picture, layout.tree.order, interleave=is_only_picture)
        return tags.with_alpha(page, metadata)

    new_pages = {}
    pictures = pixels[None] if stays_upright else _split_into_pages(pixels, placement)
    for page_id, picture in zip(placement.pages, pictures, strict=True):
        original = layout.pages[page_id]
        if stays_upright:
            original = tags.with_upright_orientation(original, metadata.orientation)
        new_pages[page_id] = encode(picture, original)
        if page_id not in layout.overviews:
            continue
        hidden = _hidden_pixels(page_id, placement, metadata)
        for overview_id in layout.overviews[page_id]:
            overview = layout.pages[overview_id]
            small = downsample(picture, size_of(overview), hidden, metadata)
            # Photoshop's block may hold a thumbnail that still shows the shadow.
            new_pages[overview_id] = tags.without_tags(encode(small, overview), tags.PHOTOSHOP_TAG)

    first = new_pages[placement.pages[0]]
    if metadata.exif != placement.exif:
        first = tags.with_exif(first, metadata.exif)
    if placement.description:
        first = tags.with_description(first, placement.description)
    new_pages[first.offset] = tags.with_metadata(first, metadata)
    return new_pages


def _reencode(page: Directory, order: str, palette: bool) -> Directory:
    """Decode and encode a page that was not relit, so that it is stored as the relit ones are."""
    pixels, tiff_page = decode_page(page, order)
    intensities = to_intensities(pixels, tiff_page, palette)
    return replace_pixels(page, _from_intensities(intensities, page), order)


def _updated_tree(photos: Sequence[PhotoFile], layout: Layout, lost: list[str]) -> Tree:
    """Return the original file's pages, with new pixels in the frames that are given."""
    new_pages: dict[int, Directory] = {}
    one_per_series: dict[int, Placement] = {}
    for photo in photos:
        placement = photo.metadata.tiff
        assert placement
        new_pages |= _encode_frame(photo, placement)
        one_per_series[placement.series[0]] = placement

    # Readers decode all pages of a series with one page's tags, and so for each level of its
    # overviews. So if the relit pages are now stored in another way, the others must follow.
    for placement in one_per_series.values():
        pyramids = {page: [page, *layout.overviews.get(page, ())] for page in placement.series}
        for level, relit_id in enumerate(pyramids[placement.pages[0]]):
            old = layout.pages[relit_id]
            new = new_pages[relit_id]
            lost += lost_compression(old, new)
            if has_same_coding(old, new):
                continue
            applies_palette = new.number(SAMPLES) > 1
            same_level = {pyramid[level] for pyramid in pyramids.values() if level < len(pyramid)}
            for page_id in same_level - new_pages.keys():
                page = layout.pages[page_id]
                new_pages[page_id] = _reencode(page, layout.tree.order, applies_palette)
    return replace_pages(layout.tree, new_pages)


def _new_tree(photo: PhotoFile) -> Tree:
    """Return one Deflate-compressed page, for a photo that has no layout to go back into."""
    metadata = photo.metadata
    # A camera's maker note can be read only in the byte order of its EXIF block.
    order = exif_tree(metadata.exif).order if metadata.exif else "<"
    bands = count_bands(photo.pixels.shape)
    colour_bands = bands - 1 if metadata.alpha else bands
    values: dict[int, int] = {
        PHOTOMETRIC: Photometric.MINISBLACK if colour_bands < 3 else Photometric.RGB,
        COMPRESSION: Codec.ADOBE_DEFLATE,
    }
    if metadata.format == "GDAL" and metadata.depth:  # A map keeps its packed bit depth (NBITS).
        values |= {BITS: metadata.depth, SAMPLES: bands}
    template = Directory({code: Tag.of(SHORT, [value]) for code, value in values.items()})
    page = encode_page(photo.pixels, template, order)
    page = tags.with_alpha(page, metadata)
    page = tags.with_exif(page, metadata.exif)
    return Tree([tags.with_metadata(page, metadata)], order)


def encode_tiff(photos: Sequence[PhotoFile], name: str, lost: list[str]) -> bytes | memoryview:
    """Encode one photo, or several frames of one file, as a TIFF without loss.

    Parameters
    ----------
    photos : sequence of PhotoFile
        Either one photo whose ``metadata.tiff`` is None, or frames that were read together and for
        which `fits_layout` is true.
    name : str
        The name that the file will have.
    lost : list of str
        The names of the parts that cannot be kept are appended to it.

    Returns
    -------
    bytes-like
        The whole file.
    """
    placement = photos[0].metadata.tiff
    photos = [replace(photo, metadata=embed_record(photo.metadata)) for photo in photos]
    if placement:
        layout = placement.layout
        tree = _updated_tree(photos, layout, lost)
        cloud_optimised = layout.cloud_optimised and layout.frames == len(placement.pages) == 1
    else:
        tree = _new_tree(photos[0])
        cloud_optimised = False
    tree = _with_new_masks(for_new_file(tree, name, lost), photos)
    buffer = BytesIO()
    write_tiff(buffer, tree, cloud_optimised)
    return buffer.getbuffer()


def write_tiff(file: IO[bytes], tree: Tree, cloud_optimised: bool) -> None:
    """Write a whole TIFF. It becomes a BigTIFF if it is too large for 32-bit offsets.

    Parameters
    ----------
    file : binary file
        It must be empty and seekable.
    tree : Tree
        Every page holds its segments. `LazySegments` are read once each, and one at a time.
    cloud_optimised : bool
        Whether to write in the order of a Cloud Optimized GeoTIFF.
    """
    size = 0
    for page in tree.pages():
        lengths = segment_lengths(segments_of(page))
        size += int(lengths.sum()) + BYTES_PER_SEGMENT * len(lengths)
    tree = replace(tree, big=tree.big or size > CLASSIC_LIMIT)
    if cloud_optimised:
        write_in_cloud_order(file, tree)
    else:
        write_tree(file, tree)
