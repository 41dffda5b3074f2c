"""Read and write PNG, at 8 or 16 bits, with its colour chunks and its text.

A PNG file is a series of chunks, each with a size, a four-letter type, its content and a checksum.
Pillow and imagecodecs handle the pixels. The chunks of metadata are read and assembled here.
"""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from PIL import PngImagePlugin

from ....core.types import Array
from ..metadata import Extra, Metadata, PhotoFile
from ..tags.blocks import metadata_from_blocks
from ..tags.exif import EXIF_PREFIX
from ..tags.photoshop import SIGNATURE as PHOTOSHOP_SIGNATURE
from ..tags.photoshop import join_resources
from ..tags.previews import blank_previews
from .pillow import load_picture, to_photo

Chunk = tuple[bytes, bytes]
"""A chunk's type and its content."""

DEPTH_OFFSET = 24
"""The position in the file of the byte that gives the bits per value."""
HEADER_BYTES = 33
"""The size of the signature and the IHDR chunk, with which a file begins."""
END_BYTES = 12
"""The size of the IEND chunk, with which a file ends."""
INCHES_PER_METRE = 39.3701
MAX_TEXT = 64_000_000
"""The most bytes to which a text chunk is decompressed."""

TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
XMP_KEYWORD = b"XML:com.adobe.xmp"
RAW_PROFILE = b"Raw profile type "
"""The start of the keywords under which ImageMagick and ExifTool store blocks as hexadecimal."""
BLOCK_BY_KEYWORD = {
    XMP_KEYWORD: "xmp",
    b"exif": "exif",
    RAW_PROFILE + b"xmp": "xmp",
    RAW_PROFILE + b"exif": "exif",
    RAW_PROFILE + b"APP1": "exif",
    RAW_PROFILE + b"iptc": "iptc",
    RAW_PROFILE + b"8bim": "photoshop",
}
"""The keywords of the text chunks that hold a block of metadata."""
KEPT_CHUNKS = {
    b"gAMA": "the gamma",
    b"cHRM": "the chromaticities",
    b"sBIT": "the significant bits",
    b"sCAL": "the pixel scale",
    b"oFFs": "the offset",
    b"pCAL": "the calibration",
    **dict.fromkeys((b"mDCV", b"cLLI", b"mDCv", b"cLLi"), "the HDR display data"),
    **dict.fromkeys(TEXT_CHUNKS, "the text"),
    **dict.fromkeys((b"sRGB", b"tIME", b"cICP", b"pHYs"), ""),
}
"""The chunks that are copied, and what a warning calls them. An empty label gives no warning."""
DROPPED_CHUNKS = {
    b"caBX": "the content credentials",
    b"gmAP": "the HDR gain map",
    b"gdAT": "the HDR gain map",
}
"""The chunks that are true only of the old pixels."""
SIZE_DEPENDENT_CHUNKS = (b"sCAL", b"oFFs")
READ_BY_PILLOW = (b"iCCP", b"acTL", b"fcTL", b"fdAT", b"tRNS")
"""The chunks of the ICC profile, of an animation, and of a transparent colour."""


def _ancillary_chunks(data: bytes) -> Iterator[Chunk]:
    """Yield the chunks that are not needed to show the picture. Their types start in lower case."""
    offset = 8  # The signature comes first.
    while offset + 12 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, offset)
        if kind == b"IEND":
            return
        if kind[:1].islower():
            yield kind, data[offset + 8 : offset + 8 + size]
        offset += size + 12


def _decode_text_block(kind: bytes, keyword: bytes, text: bytes) -> bytes:
    """Return the block of metadata in a text chunk. ``text`` is the content after the keyword."""
    is_compressed = False
    if kind == b"zTXt":
        # A byte for the compression method comes first.
        is_compressed = True
        text = text[1:]
    elif kind == b"iTXt":
        # A compression flag, a compression method, a language and a translated keyword come first.
        is_compressed = bool(text[0])
        text = text[2:].split(b"\0", 2)[2]
    if is_compressed:
        text = zlib.decompressobj().decompress(text, MAX_TEXT)
    if keyword.startswith(RAW_PROFILE):
        # The digits follow an empty line, a line with the block's name, and a line with its size.
        return bytes.fromhex(text.split(b"\n", 3)[3].decode())
    return text


def _read_metadata(data: bytes, name: Path) -> Metadata:
    blocks = {}
    extras = []
    colour = None
    for kind, content in _ancillary_chunks(data):
        keyword, _, text = content.partition(b"\0")
        # A type that ends in lower case may be copied even if the pixels change.
        is_safe_to_copy = kind[3:].islower()
        if kind == b"eXIf":
            blocks["exif"] = content
        elif kind in TEXT_CHUNKS and keyword in BLOCK_BY_KEYWORD:
            block_name = BLOCK_BY_KEYWORD[keyword]
            try:
                block = _decode_text_block(kind, keyword, text)
            except (ValueError, IndexError, zlib.error):
                extras.append(Extra(f"the damaged {block_name.upper()} data"))
                continue
            if block.startswith(PHOTOSHOP_SIGNATURE):
                # The keyword for IPTC is also used for a whole block of Photoshop's resources.
                block_name = "photoshop"
            blocks.setdefault(block_name, block)
        elif kind in DROPPED_CHUNKS:
            extras.append(Extra(DROPPED_CHUNKS[kind]))
        elif kind in KEPT_CHUNKS:
            depends_on_size = kind in SIZE_DEPENDENT_CHUNKS
            extras.append(Extra(KEPT_CHUNKS[kind], kind, content, depends_on_size))
            if kind == b"cICP":
                colour = (content[0], content[1])
        elif is_safe_to_copy and kind not in READ_BY_PILLOW:
            label = f"the {kind.decode('latin-1')} chunk"
            extras.append(Extra(label, kind, blank_previews(content)))

    if any(extra.key == b"sRGB" for extra in extras):
        # The gamma and the chromaticities then only repeat sRGB's, so their loss needs no warning.
        extras = [
            replace(extra, label="") if extra.key in (b"gAMA", b"cHRM") else extra
            for extra in extras
        ]
    metadata = metadata_from_blocks(
        name, blocks.get("exif"), blocks.get("xmp"), blocks.get("photoshop"), blocks.get("iptc")
    )
    return replace(metadata, colour=colour, extras=tuple(extras))


def decode(data: bytes, name: Path, max_pixels: int) -> PhotoFile:
    """Decode the first frame of a PNG file. The `formats` package describes the arguments."""
    picture = load_picture(PngImagePlugin.PngImageFile, data, name, max_pixels)
    pixels = None
    if data[DEPTH_OFFSET] == 16:
        # Pillow keeps only 8 bits of a colour picture.
        import imagecodecs

        pixels = imagecodecs.png_decode(data)
    return to_photo(picture, name, _read_metadata(data, name), pixels)


def _significant_bits(source_bits: bytes, pixels: Array) -> bytes:
    """Adapt an sBIT chunk, which has a byte for each band, to the bands that are written."""
    band_count = pixels.shape[2] if pixels.ndim == 3 else 1
    depth = 8 * pixels.itemsize
    if len(source_bits) in (2, 4):
        colour_bits = source_bits[:-1]
        alpha_bits = source_bits[-1:]
    else:
        colour_bits = source_bits
        alpha_bits = bytes([depth])
    # If grey has become RGB, its one byte is repeated.
    colour_count = 3 if band_count >= 3 else 1
    bits = (colour_bits * 3)[:colour_count]
    if band_count in (2, 4):
        bits += alpha_bits
    return bytes(min(count, depth) for count in bits)


def _metadata_chunks(pixels: Array, metadata: Metadata) -> Iterator[Chunk]:
    if metadata.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)
    if metadata.colour:
        # The last two bytes are the matrix and the range: the source's, or else RGB at full range.
        source_chunks = metadata.extra_data(b"cICP")
        matrix_and_range = source_chunks[0][2:] if source_chunks else b"\0\1"
        yield b"cICP", bytes(metadata.colour) + matrix_and_range
    if metadata.exif:
        yield b"eXIf", metadata.exif.removeprefix(EXIF_PREFIX)
    if metadata.xmp:
        # The zeros end the keyword, and say that there is no compression and no language.
        yield b"iTXt", XMP_KEYWORD + bytes(5) + metadata.xmp
    resources = join_resources(metadata.iptc, metadata.photoshop)
    if resources:
        digits = resources.hex("\n", -36)  # Each line has 36 bytes.
        text = f"\nIPTC profile\n{len(resources):8}\n{digits}\n"
        yield b"zTXt", RAW_PROFILE + b"iptc\0\0" + zlib.compress(text.encode())
    if metadata.dpi:
        pixels_per_metre = [round(value * INCHES_PER_METRE) for value in metadata.dpi]
        yield b"pHYs", struct.pack(">IIB", *pixels_per_metre, 1)
    for extra in metadata.extras:
        if extra.key == b"pHYs":
            # Without a unit, this chunk gives the pixels' aspect ratio, which `dpi` does not hold.
            has_no_unit = extra.data[-1:] == b"\0"
            if has_no_unit and not metadata.dpi:
                yield extra.key, extra.data
        elif extra.key == b"sBIT":
            yield extra.key, _significant_bits(extra.data, pixels)
        elif extra.key != b"cICP":
            yield extra.key, extra.data


def _make_chunk(kind: bytes, content: bytes) -> bytes:
    checksum = zlib.crc32(kind + content)
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", checksum)


def encode(pixels: Array, metadata: Metadata, lost: list[str]) -> bytes:
    """Encode uint8 or uint16 pixels of one to four bands as a PNG file.

    The `formats` package describes the arguments.
    """
    # Pillow cannot write 16-bit colour.
    import imagecodecs

    # GDAL lists XMP data that lies before the pixels among a map's tags. If that data is only the
    # record of the run, it goes after the pixels, so that the result has the tags of its source.
    is_only_record = metadata.record and (metadata.xmp or b"").count(b"<rdf:Description") == 1
    puts_xmp_last = metadata.map and is_only_record
    before_pixels = []
    after_pixels = []
    for kind, content in _metadata_chunks(pixels, metadata):
        if puts_xmp_last and kind == b"iTXt" and content.startswith(XMP_KEYWORD):
            after_pixels.append(_make_chunk(kind, content))
        else:
            before_pixels.append(_make_chunk(kind, content))

    encoded = memoryview(imagecodecs.png_encode(pixels, level=3))
    header = encoded[:HEADER_BYTES]
    pixel_chunks = encoded[HEADER_BYTES:-END_BYTES]
    end = encoded[-END_BYTES:]
    return b"".join([header, *before_pixels, pixel_chunks, *after_pixels, end])
