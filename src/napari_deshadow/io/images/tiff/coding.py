"""Encode the pixels of one TIFF page into segments, and decode them again.

tifffile does the work, but it handles only whole files. So a page is encoded by writing a small
TIFF in memory and taking its segments, and decoded by wrapping its segments in such a TIFF.
"""

from dataclasses import replace
from io import BytesIO
from typing import Any

import numpy as np
import tifffile

from ....core.types import Array
from ..tags.directories import (
    LONG,
    SHORT,
    STRIPS,
    TILES,
    Directory,
    Tag,
    Tree,
    read_tree,
    write_tree,
)
from .layout import HEIGHT, PHOTOMETRIC, WIDTH
from .lerc import VERSION, WRAPPERS, decode_lerc, encode_lerc

Photometric = tifffile.PHOTOMETRIC
Codec = tifffile.COMPRESSION

# Tag codes.
BITS = 258
COMPRESSION = 259
FILL_ORDER = 266
SAMPLES = 277
ROWS_PER_STRIP = 278
PLANAR = 284
PREDICTOR = 317
TILE_WIDTH = 322
TILE_HEIGHT = 323
EXTRA_SAMPLES = 338
SAMPLE_FORMAT = 339
LERC_TAG = 50674
FAX_TAGS = (292, 293)
JPEG_TAGS = (347, *range(512, 522))
YCBCR_TAGS = tuple(range(529, 533))
COLOUR_TAGS = (PHOTOMETRIC, 320, 332, 333, 334, 336, 337)  # with the palette and the inks
CODING_TAGS = (
    WIDTH, HEIGHT, BITS, COMPRESSION, FILL_ORDER, SAMPLES, ROWS_PER_STRIP, PLANAR, PREDICTOR,
    TILE_WIDTH, TILE_HEIGHT, EXTRA_SAMPLES, SAMPLE_FORMAT, LERC_TAG,
    *FAX_TAGS, *JPEG_TAGS, *YCBCR_TAGS, *STRIPS, *TILES, *COLOUR_TAGS,
)  # fmt: skip
"""The tags that are needed to decode a page. All others are metadata."""

BAND_BY_BAND = 2  # the value of PLANAR if each band has segments of its own
# The values of PREDICTOR.
NO_PREDICTOR = 1
INTEGER_PREDICTOR = 2
FLOAT_PREDICTOR = 3

LOSSLESS: dict[int, dict[str, Any]] = {
    Codec.NONE: {},
    Codec.LZW: {},
    Codec.PACKBITS: {},
    Codec.LZMA: {},
    Codec.ZSTD: {},
    Codec.ADOBE_DEFLATE: {"level": 1},
    Codec.DEFLATE: {"level": 1},
    Codec.LERC: {},
    Codec.PNG: {},
    Codec.WEBP: {"lossless": True},
    Codec.JPEG2000: {"reversible": True},
    Codec.JPEGXL: {"lossless": True},
    Codec.JPEGXL_DNG: {"lossless": True},
}
"""The compressions that are kept, with their lossless settings. Any other becomes Deflate."""
BYTE_CODECS = (
    Codec.NONE, Codec.LZW, Codec.PACKBITS, Codec.LZMA, Codec.ZSTD, Codec.ADOBE_DEFLATE,
    Codec.DEFLATE,
)  # fmt: skip
"""These compress any bytes. The others take only some number types, in the machine's byte order."""

TILE_MULTIPLE = 16  # pixels; TIFF requires the sides of a tile to be multiples of this
BIG_PAGE = 2**31  # bytes of pixels, above which the TIFF in memory must be a BigTIFF


def count_bands(shape: tuple[int, ...]) -> int:
    """Return the number of bands in an (H, W) or (H, W, C) shape."""
    return shape[2] if len(shape) == 3 else 1


def decode_pixels(source: Any) -> Array:
    """Decode one of tifffile's pages or series, including two cases that tifffile gets wrong.

    Parameters
    ----------
    source : tifffile.TiffPage or tifffile.TiffPageSeries
        Its file must be open.

    Returns
    -------
    array
        The stored values, in the shape of ``source``.
    """
    keyframe = source.keyframe
    if keyframe.compression == Codec.LERC and keyframe.imagedepth == 1:
        pages = [source] if source is keyframe else list(source)
        if None not in pages:
            return np.reshape([decode_lerc(page) for page in pages], source.shape)

    photometric = keyframe.photometric
    is_jpeg_by_band = keyframe.compression == Codec.JPEG and keyframe.planarconfig == BAND_BY_BAND
    if is_jpeg_by_band and photometric == Photometric.RGB:
        # Each band is a grey JPEG of its own, which tifffile would try to decode as RGB.
        keyframe.photometric = Photometric.MINISBLACK
    try:
        return np.asarray(source.asarray())
    finally:
        keyframe.photometric = photometric


def to_intensities(pixels: Array, page: Any, palette: bool = True) -> Array:
    """Convert stored values to ones that rise with the light.

    Parameters
    ----------
    pixels : array
        The stored values.
    page : tifffile.TiffPage
        The page that they came from.
    palette : bool
        Whether to replace palette indices by their colours.

    Returns
    -------
    array
        Indices become 8-bit RGB, single bits become 0 and 255, and grey in which 0 is white is
        inverted. Anything else is returned as it is.
    """
    if page.photometric == Photometric.PALETTE and palette:
        colours = page.colormap.T
        if colours.max() > 255:  # A palette should have 16 bits, but some writers use only 8.
            colours = colours >> 8
        return np.asarray(colours.astype(np.uint8)[pixels.astype(np.intp)])
    bits = page.bitspersample
    if pixels.dtype == bool:
        bits = 8
        pixels = pixels * np.uint8(255)
    if page.photometric == Photometric.MINISWHITE and pixels.dtype.kind == "u":
        return np.asarray((2**bits - 1) - pixels)
    return pixels


def decode_page(page: Directory, order: str) -> tuple[Array, Any]:
    """Decode a page that holds its segments.

    Parameters
    ----------
    page : Directory
    order : str
        The byte order of its file, ``"<"`` or ``">"``.

    Returns
    -------
    pixels : (H, W) or (H, W, C) array
        The stored values.
    tiff_page : tifffile.TiffPage
        tifffile's view of the page, as `to_intensities` takes it.
    """
    tags = {code: tag for code, tag in page.tags.items() if code in CODING_TAGS}
    buffer = BytesIO()
    write_tree(buffer, Tree([Directory(tags, {}, page.segments)], order, big=True))
    buffer.seek(0)
    with tifffile.TiffFile(buffer) as tiff:
        tiff_page = tiff.pages.first
        pixels = decode_pixels(tiff_page)
        tiff_page.colormap  # noqa: B018 - tifffile loads it lazily, and needs the open file
    if tiff_page.axes == "SYX":
        pixels = np.moveaxis(pixels, 0, 2)
    return pixels, tiff_page


def decode_mask(mask: Directory, order: str) -> Array:
    """Return the (H, W) boolean array of the pixels that a mask page hides."""
    values, _ = decode_page(mask, order)
    return np.asarray(np.atleast_3d(values)[..., 0] == 0)


def _lerc_wrapper(page: Directory) -> int:
    """Return the index into `WRAPPERS` of a page's second compression."""
    if LERC_TAG not in page.tags:
        return 0
    return page.tags[LERC_TAG].numbers[-1] % len(WRAPPERS)


def packed_bits(page: Directory, dtype: np.dtype) -> int | None:
    """Return the bit depth of a page with packed values, such as 12, or else None.

    Values are packed if they do not fill whole bytes. They count only if they unpack to ``dtype``.
    """
    if dtype.kind != "u" or page.number(PHOTOMETRIC) == Photometric.PALETTE:
        return None
    bits = page.number(BITS)
    type_bits = 8 * dtype.itemsize
    # Values unpack to the smallest type that holds them, and single bits to booleans.
    smaller_type_bits = type_bits // 2 if type_bits > 8 else 1
    if bits % 8 and smaller_type_bits < bits < type_bits:
        return bits
    return None


def stored_bits(pixels: Array, template: Directory) -> int:
    """Return the bit depth for new pixels: the page's packed one if they fit, else their type's."""
    bits = packed_bits(template, pixels.dtype)
    has_same_bands = template.number(SAMPLES, 1) == count_bands(pixels.shape)
    if bits and has_same_bands and pixels.max() < 2**bits:
        return bits
    return 8 * pixels.itemsize


def _pack(values: Array, bits: int) -> bytes:
    """Pack (rows, columns, samples) values, the highest bit first. Each row starts on a byte."""
    big_endian = values.astype(values.dtype.newbyteorder(">")).reshape(len(values), -1, 1)
    digits = np.unpackbits(big_endian.view(np.uint8), axis=2)[..., -bits:]
    return np.packbits(digits.reshape(len(values), -1), axis=1).tobytes()


def _encode_packed_or_lerc(
    page: Directory, dtype: np.dtype, codec: int, bits: int, wrapper: int
) -> Directory:
    """Compress an uncompressed page in a way that tifffile cannot: packed, or as LERC with NaN."""
    bands = page.number(SAMPLES, 1)
    samples = 1 if page.number(PLANAR) == BAND_BY_BAND else bands
    columns = page.number(TILE_WIDTH) or page.number(WIDTH)
    blocks = (np.frombuffer(data, dtype).reshape(-1, columns, samples) for data in page.segments)
    tags = {COMPRESSION: Tag.of(SHORT, [codec]), BITS: Tag.of(SHORT, [bits] * bands)}
    if codec == Codec.LERC:
        tags[LERC_TAG] = Tag.of(LONG, [VERSION, wrapper])
        segments = [encode_lerc(block, wrapper) for block in blocks]
    else:
        compress: Any = tifffile.TIFF.COMPRESSORS[codec]
        segments = [bytes(compress(_pack(block, bits), **LOSSLESS[codec])) for block in blocks]
    return replace(page, tags=page.tags | tags, segments=segments)


def _can_keep_compression(pixels: Array, template: Directory, order: str) -> bool:
    """Tell whether a page's compression can store some pixels without loss."""
    codec = template.number(COMPRESSION, Codec.NONE)
    if codec in BYTE_CODECS:
        return True
    if codec not in LOSSLESS or (codec == Codec.WEBP and count_bands(pixels.shape) != 3):
        return False
    has_same_depth = template.number(BITS) == 8 * pixels.itemsize
    return has_same_depth and (order == "<" or pixels.itemsize == 1)


def _imwrite_options(pixels: Array, template: Directory, order: str) -> dict[str, Any]:
    """Return the keywords with which `tifffile.imwrite` stores pixels as a page was stored."""
    codec: int = Codec.ADOBE_DEFLATE
    predictor = NO_PREDICTOR
    if _can_keep_compression(pixels, template, order):
        codec = template.number(COMPRESSION, Codec.NONE)
        predictor = template.number(PREDICTOR, NO_PREDICTOR)
    settings = dict(LOSSLESS[codec])
    if codec == Codec.LERC:
        settings["compression"] = WRAPPERS[_lerc_wrapper(template)]
    suitable_predictor = FLOAT_PREDICTOR if pixels.dtype.kind == "f" else INTEGER_PREDICTOR
    keeps_predictor = codec != Codec.NONE and predictor == suitable_predictor

    bands = count_bands(pixels.shape)
    is_rgb = bands >= 3 and template.number(PHOTOMETRIC, Photometric.RGB) > Photometric.MINISBLACK
    extra_bands = bands - (3 if is_rgb else 1)
    tile = template.number(TILE_HEIGHT), template.number(TILE_WIDTH)
    keeps_tiles = all(side > 0 and side % TILE_MULTIPLE == 0 for side in tile)
    return {
        "photometric": "rgb" if is_rgb else "minisblack",
        "planarconfig": template.number(PLANAR, 1) if bands > 1 else None,
        "extrasamples": [0] * extra_bands or None,
        "compression": codec,
        "compressionargs": settings or None,
        "predictor": predictor if keeps_predictor else None,
        "tile": tile if keeps_tiles else None,
        "rowsperstrip": template.number(ROWS_PER_STRIP) or None,
    }


def keeps_colour_tags(pixels: Array, template: Directory) -> bool:
    """Tell whether a page's colour tags, such as its palette, are still true of new pixels."""
    return (
        template.number(SAMPLES, 1) == count_bands(pixels.shape)
        and template.number(BITS, 1) == stored_bits(pixels, template)
        # YCbCr was decoded to RGB, and a page without the tag has nothing to keep.
        and template.number(PHOTOMETRIC, Photometric.YCBCR) != Photometric.YCBCR
    )


def encode_page(pixels: Array, template: Directory, order: str) -> Directory:
    """Encode pixels without loss, as nearly as possible in the way of an existing page.

    Parameters
    ----------
    pixels : (H, W) or (H, W, C) array
    template : Directory
        The page whose compression, tiles, bit depth and metadata are kept. If its compression is
        lossy, or cannot hold the pixels, Deflate is used.
    order : str
        The byte order of the file, ``"<"`` or ``">"``.

    Returns
    -------
    Directory
        A page with the template's id, which holds the new segments.
    """
    options = _imwrite_options(pixels, template, order)
    codec = options["compression"]
    bits = stored_bits(pixels, template)
    is_packed = bits < 8 * pixels.itemsize
    is_compressed_here = is_packed or (codec == Codec.LERC and pixels.dtype.kind == "f")
    if is_compressed_here:  # tifffile then only cuts the pixels into segments.
        options |= {"compression": None, "compressionargs": None, "predictor": None}

    byteorder: Any = "<" if order == "<" else ">"
    buffer = BytesIO()
    tifffile.imwrite(
        buffer,
        np.moveaxis(pixels, 2, 0) if options["planarconfig"] == BAND_BY_BAND else pixels,
        bigtiff=pixels.nbytes > BIG_PAGE,
        byteorder=byteorder,
        metadata=None,
        **options,
    )
    encoded = read_tree(buffer).chain[0]
    data = buffer.getbuffer()
    segments = [data[start : start + length] for start, length in encoded.extents()]
    encoded = replace(encoded, segments=segments)
    if is_compressed_here:
        dtype = pixels.dtype.newbyteorder(byteorder)
        encoded = _encode_packed_or_lerc(encoded, dtype, codec, bits, _lerc_wrapper(template))

    # The coding tags are the new ones. The metadata, and the bands' meaning where it still holds,
    # are the template's.
    kept = set(template.tags) - set(CODING_TAGS)
    if keeps_colour_tags(pixels, template):
        kept |= {*COLOUR_TAGS, EXTRA_SAMPLES}
    elif len(template.data(EXTRA_SAMPLES) or b"") == len(encoded.data(EXTRA_SAMPLES) or b""):
        kept.add(EXTRA_SAMPLES)
    tags = {code: tag for code, tag in encoded.tags.items() if code in CODING_TAGS}
    tags |= {code: tag for code, tag in template.tags.items() if code in kept}
    return replace(template, tags=tags, segments=encoded.segments)


def has_same_coding(first: Directory, second: Directory) -> bool:
    """Tell whether a reader can decode both pages with the tags of either."""
    codes = (BITS, COMPRESSION, PHOTOMETRIC, SAMPLES, PREDICTOR, FILL_ORDER, TILE_WIDTH)
    if any(first.number(code, 1) != second.number(code, 1) for code in codes):
        return False
    return len(first.extents()) == len(second.extents())
