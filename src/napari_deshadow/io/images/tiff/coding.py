"""One page's pixels, to and from its segments. tifffile does the coding."""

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
from .lerc import WRAPPERS, decode_lerc, encode_lerc

BITS, COMPRESSION, PHOTOMETRIC, SAMPLES, ROWS, PLANAR, PREDICTOR = 258, 259, 262, 277, 278, 284, 317
TILE_WIDTH, TILE_HEIGHT, EXTRA_SAMPLES, FILL_ORDER, LERC_TAG = 322, 323, 338, 266, 50674
IMAGE_WIDTH = 256
COLOUR_TAGS = (PHOTOMETRIC, 320, 332, 333, 334, 336, 337)  # with the palette and the inks
CODING_TAGS = (
    256, 257, BITS, COMPRESSION, FILL_ORDER, SAMPLES, ROWS, PLANAR, 292, 293, PREDICTOR,
    TILE_WIDTH, TILE_HEIGHT, EXTRA_SAMPLES, 339, 347, *range(512, 522), *range(529, 533),
    LERC_TAG, *STRIPS, *TILES, *COLOUR_TAGS,
)  # fmt: skip
Photometric, Codec = tifffile.PHOTOMETRIC, tifffile.COMPRESSION
LOSSLESS: dict[int, dict[str, Any]] = {
    Codec.NONE: {}, Codec.LZW: {}, Codec.PACKBITS: {}, Codec.LZMA: {}, Codec.ZSTD: {},
    Codec.ADOBE_DEFLATE: {"level": 1}, Codec.DEFLATE: {"level": 1}, Codec.LERC: {}, Codec.PNG: {},
    Codec.WEBP: {"lossless": True}, Codec.JPEG2000: {"reversible": True},
    Codec.JPEGXL: {"lossless": True}, Codec.JPEGXL_DNG: {"lossless": True},
}  # fmt: skip
"""The compressions that are kept, and how to make each lossless. Any other becomes Deflate."""
BYTE_CODECS = (
    Codec.NONE, Codec.LZW, Codec.PACKBITS, Codec.LZMA, Codec.ZSTD, Codec.ADOBE_DEFLATE,
    Codec.DEFLATE,
)  # fmt: skip
"""These take any bytes. The others take numbers, in the machine's order only."""
BIG_PAGE = 2**31  # bytes


def decode_pixels(source: Any) -> Array:
    """Decode a page or a series of tifffile's."""
    page, kind = source.keyframe, source.keyframe.photometric
    if page.compression == Codec.LERC and page.imagedepth == 1:
        pages = [source] if source is page else list(source)
        if None not in pages:
            return np.reshape([decode_lerc(it) for it in pages], source.shape)
    if page.compression == Codec.JPEG and page.planarconfig == 2 and kind == Photometric.RGB:
        page.photometric = Photometric.MINISBLACK  # each band is a grey picture of its own
    try:
        return np.asarray(source.asarray())
    finally:
        page.photometric = kind


def to_intensities(pixels: Array, page: Any, palette: bool = True) -> Array:
    """Values that rise with the light, in place of palettes, single bits and inverted grey."""
    if page.photometric == Photometric.PALETTE and palette:
        colours = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
        return np.asarray(colours.astype(np.uint8)[pixels.astype(np.intp)])
    bits = 8 if pixels.dtype == bool else page.bitspersample
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    if page.photometric == Photometric.MINISWHITE and pixels.dtype.kind == "u":
        return np.asarray((2**bits - 1) - pixels)
    return pixels


def decode_page(page: Directory, order: str) -> tuple[Array, Any]:
    """The pixels of a page that holds its segments, bands last; and tifffile's page."""
    tags = {code: tag for code, tag in page.tags.items() if code in CODING_TAGS}
    write_tree(buffer := BytesIO(), Tree([Directory(tags, {}, page.segments)], order, big=True))
    buffer.seek(0)
    with tifffile.TiffFile(buffer) as tiff:
        pixels = decode_pixels(found := tiff.pages.first)
        found.colormap  # noqa: B018 - read while the file is open
    return (np.moveaxis(pixels, 0, 2) if found.axes == "SYX" else pixels), found


def decode_mask(mask: Directory, order: str) -> Array:
    """(H, W): the pixels that a mask's page says are no data."""
    return np.asarray(np.atleast_3d(decode_page(mask, order)[0])[..., 0] == 0)


def _lerc_wrapper(page: Directory) -> int:
    return page.tags[LERC_TAG].numbers[-1] % len(WRAPPERS) if LERC_TAG in page.tags else 0


def packed_bits(page: Directory, dtype: np.dtype) -> int | None:
    """Return a page's bits a value, if those fill no whole bytes and unpack to this type."""
    bits, size = page.number(BITS), 8 * dtype.itemsize
    plain = dtype.kind == "u" and page.number(PHOTOMETRIC) != Photometric.PALETTE
    return bits if plain and bits % 8 and max(size // 2 * (size > 8), 1) < bits < size else None


def stored_bits(pixels: Array, like: Directory) -> int:
    """Return the bits in which a page will store each of these values."""
    bands = pixels.shape[2] if pixels.ndim == 3 else 1
    bits = packed_bits(like, pixels.dtype)
    fits = bits and like.number(SAMPLES, 1) == bands and pixels.max() < 2**bits
    return bits if bits and fits else 8 * pixels.itemsize


def _pack(values: Array, bits: int) -> bytes:
    """Pack (rows, columns, samples) values, the highest bit first. Each row starts on a byte."""
    stored = values.astype(values.dtype.newbyteorder(">")).reshape(len(values), -1, 1)
    digits = np.unpackbits(stored.view(np.uint8), axis=2)[..., -bits:]
    return np.packbits(digits.reshape(len(values), -1), axis=1).tobytes()


def _encode_packed_or_lerc(
    page: Directory, dtype: np.dtype, codec: int, bits: int, wrapper: int
) -> Directory:
    """Code an uncompressed page in a way that tifffile cannot: packed, or as LERC with NaN."""
    count = page.number(SAMPLES, 1)
    samples = 1 if page.number(PLANAR) == 2 else count
    columns = page.number(TILE_WIDTH) or page.number(IMAGE_WIDTH)
    parts = (np.frombuffer(it, dtype).reshape(-1, columns, samples) for it in page.segments)
    tags = {COMPRESSION: Tag.of(SHORT, [codec]), BITS: Tag.of(SHORT, [bits] * count)}
    if codec == Codec.LERC:
        tags[LERC_TAG] = Tag.of(LONG, [4, wrapper])
        segments = [encode_lerc(part, wrapper) for part in parts]
    else:
        compress: Any = tifffile.TIFF.COMPRESSORS[codec]
        segments = [bytes(compress(_pack(part, bits), **LOSSLESS[codec])) for part in parts]
    return replace(page, tags=page.tags | tags, segments=segments)


def _imwrite_options(pixels: Array, like: Directory, order: str) -> dict[str, Any]:
    """tifffile's keywords for pixels that are to be stored as a page was."""
    bands = pixels.shape[2] if pixels.ndim == 3 else 1
    codec, predictor = like.number(COMPRESSION, Codec.NONE), like.number(PREDICTOR, 1)
    as_before = like.number(BITS) == 8 * pixels.itemsize and (order == "<" or pixels.itemsize == 1)
    able = codec in BYTE_CODECS or (codec in LOSSLESS and as_before)
    if not able or (codec == Codec.WEBP and bands != 3):
        codec, predictor = Codec.ADOBE_DEFLATE, 1
    settings = dict(LOSSLESS[codec])
    if codec == Codec.LERC:
        settings["compression"] = WRAPPERS[_lerc_wrapper(like)]
    is_rgb = bands >= 3 and like.number(PHOTOMETRIC, Photometric.RGB) > Photometric.MINISBLACK
    fits = codec != Codec.NONE and predictor == (3 if pixels.dtype.kind == "f" else 2)
    tile = like.number(TILE_HEIGHT), like.number(TILE_WIDTH)
    return {
        "photometric": "rgb" if is_rgb else "minisblack",
        "planarconfig": like.number(PLANAR, 1) if bands > 1 else None,
        "extrasamples": [0] * (bands - (3 if is_rgb else 1)) or None,
        "compression": codec,
        "compressionargs": settings or None,
        "predictor": predictor if fits else None,
        "tile": tile if all(tile) and not any(side % 16 for side in tile) else None,
        "rowsperstrip": like.number(ROWS) or None,
    }


def keeps_colour_tags(pixels: Array, like: Directory) -> bool:
    """Whether a page's tags can still say what the values mean."""
    bands = pixels.shape[2] if pixels.ndim == 3 else 1
    same = (like.number(SAMPLES, 1), like.number(BITS, 1)) == (bands, stored_bits(pixels, like))
    return same and like.number(PHOTOMETRIC, Photometric.YCBCR) != Photometric.YCBCR


def encode_page(pixels: Array, like: Directory, order: str) -> Directory:
    """A page with new (H, W) or (H, W, C) pixels, and with all else as it was."""
    options, bits = _imwrite_options(pixels, like, order), stored_bits(pixels, like)
    codec = options["compression"]
    own_coding = bits < 8 * pixels.itemsize or (codec == Codec.LERC and pixels.dtype.kind == "f")
    if own_coding:
        options |= {"compression": None, "compressionargs": None, "predictor": None}
    tifffile.imwrite(
        buffer := BytesIO(),
        np.moveaxis(pixels, 2, 0) if options["planarconfig"] == 2 else pixels,
        bigtiff=pixels.nbytes > BIG_PAGE,
        byteorder="<" if order == "<" else ">",
        metadata=None,
        **options,
    )
    fresh, data = read_tree(buffer).chain[0], buffer.getbuffer()
    fresh = replace(fresh, segments=[data[at : at + size] for at, size in fresh.extents()])
    if own_coding:
        fresh = _encode_packed_or_lerc(
            fresh,
            pixels.dtype.newbyteorder("<" if order == "<" else ">"),
            codec,
            bits,
            _lerc_wrapper(like),
        )
    kept = set(like.tags) - set(CODING_TAGS)
    if keeps_colour_tags(pixels, like):
        kept |= {*COLOUR_TAGS, EXTRA_SAMPLES}
    elif len(like.data(EXTRA_SAMPLES) or b"") == len(fresh.data(EXTRA_SAMPLES) or b""):
        kept.add(EXTRA_SAMPLES)
    tags = {code: tag for code, tag in fresh.tags.items() if code in CODING_TAGS}
    tags |= {code: tag for code, tag in like.tags.items() if code in kept}
    return replace(like, tags=tags, segments=fresh.segments)


def has_same_coding(one: Directory, other: Directory) -> bool:
    """Whether a reader can decode both pages by the tags of either."""
    codes = (BITS, COMPRESSION, PHOTOMETRIC, SAMPLES, PREDICTOR, FILL_ORDER, TILE_WIDTH)
    alike = all(one.number(code, 1) == other.number(code, 1) for code in codes)
    return alike and len(one.extents()) == len(other.extents())
