"""PNG, at 8 or 16 bits, with its colour chunks and its text."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from PIL import PngImagePlugin

from ....core.types import Array
from ..metadata import Extra, Metadata, PhotoFile
from ..tags.blocks import from_blocks
from ..tags.exif import EXIF_PREFIX
from ..tags.photoshop import SIGNATURE, join_resources
from ..tags.previews import blank_previews
from .pillow import load_picture, to_photo

DEPTH_OFFSET = 24  # bytes into the file
HEADER_BYTES = 33  # the signature and the IHDR chunk
END_BYTES = 12  # the IEND chunk
INCHES_PER_METRE = 39.3701
MAX_TEXT = 64_000_000  # bytes, unpacked
TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
XMP_KEYWORD = b"XML:com.adobe.xmp"
PROFILE = b"Raw profile type "  # how ImageMagick and ExifTool store blocks as text
BLOCK_BY_KEYWORD = {
    XMP_KEYWORD: "xmp", b"exif": "exif", PROFILE + b"xmp": "xmp", PROFILE + b"exif": "exif",
    PROFILE + b"APP1": "exif", PROFILE + b"iptc": "iptc", PROFILE + b"8bim": "photoshop",
}  # fmt: skip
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
DROPPED_CHUNKS = {
    b"caBX": "the content credentials",
    b"gmAP": "the HDR gain map",
    b"gdAT": "the HDR gain map",
}
SIZE_DEPENDENT_CHUNKS = (b"sCAL", b"oFFs")
READ_ELSEWHERE = (b"iCCP", b"acTL", b"fcTL", b"fdAT", b"tRNS")


def _ancillary_chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The chunks that are not needed to show the picture."""
    at = 8
    while at + 12 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, at)
        if kind == b"IEND":
            return
        if kind[:1].islower():
            yield kind, data[at + 8 : at + 8 + size]
        at += size + 12


def _decode_text_block(kind: bytes, key: bytes, text: bytes) -> bytes:
    packed = kind == b"zTXt" or (kind == b"iTXt" and text[0])
    text = text[2:].split(b"\0", 2)[2] if kind == b"iTXt" else text[kind == b"zTXt" :]
    text = zlib.decompressobj().decompress(text, MAX_TEXT) if packed else text
    if key.startswith(PROFILE):  # a line with its name, a line with its size, and then digits
        return bytes.fromhex(text.split(b"\n", 3)[3].decode())
    return text


def _read_metadata(data: bytes, name: Path) -> Metadata:
    blocks, extras, colour = {}, [], None
    for kind, content in _ancillary_chunks(data):
        key, _, text = content.partition(b"\0")
        if kind == b"eXIf":
            blocks["exif"] = content
        elif kind in TEXT_CHUNKS and key in BLOCK_BY_KEYWORD:
            try:
                block = _decode_text_block(kind, key, text)
            except (ValueError, IndexError, zlib.error):
                extras.append(Extra(f"the damaged {BLOCK_BY_KEYWORD[key].upper()} data"))
                continue
            blocks.setdefault(
                "photoshop" if block.startswith(SIGNATURE) else BLOCK_BY_KEYWORD[key], block
            )
        elif kind in DROPPED_CHUNKS:
            extras.append(Extra(DROPPED_CHUNKS[kind]))
        elif kind in KEPT_CHUNKS:
            extras.append(Extra(KEPT_CHUNKS[kind], kind, content, kind in SIZE_DEPENDENT_CHUNKS))
            colour = (content[0], content[1]) if kind == b"cICP" else colour
        elif kind[3:].islower() and kind not in READ_ELSEWHERE:  # marked as safe to copy
            label = f"the {kind.decode('latin-1')} chunk"
            extras.append(Extra(label, kind, blank_previews(content)))
    if any(extra.key == b"sRGB" for extra in extras):  # the other two then only repeat it
        extras = [replace(it, label="") if it.key in (b"gAMA", b"cHRM") else it for it in extras]
    exif, xmp, photoshop, iptc = map(blocks.get, ("exif", "xmp", "photoshop", "iptc"))
    found = from_blocks(name, exif, xmp, photoshop, iptc)
    return replace(found, colour=colour, extras=tuple(extras))


def decode(data: bytes, name: Path, max_pixels: int) -> PhotoFile:
    """Read PNG."""
    picture, pixels = load_picture(PngImagePlugin.PngImageFile, data, name, max_pixels), None
    if data[DEPTH_OFFSET] == 16:  # Pillow keeps only 8 bits
        import imagecodecs

        pixels = imagecodecs.png_decode(data)
    return to_photo(picture, name, _read_metadata(data, name), pixels)


def _significant_bits(old: bytes, pixels: Array) -> bytes:
    """The sBIT chunk for pixels that may have gained alpha, or colours, since it was read."""
    bands, depth = (*pixels.shape, 1)[2], 8 * pixels.itemsize
    colours, alpha = (old[:-1], old[-1:]) if len(old) in (2, 4) else (old, bytes([depth]))
    bits = (colours * 3)[: 3 if bands >= 3 else 1] + (alpha if bands in (2, 4) else b"")
    return b"sBIT" + bytes(min(count, depth) for count in bits)


def _metadata_chunks(pixels: Array, metadata: Metadata) -> Iterator[bytes]:
    if metadata.icc:
        yield b"iCCPICC profile\0\0" + zlib.compress(metadata.icc)
    if metadata.colour:
        ranges = [content[2:] for content in metadata.own(b"cICP")] or [b"\0\1"]
        yield b"cICP" + bytes(metadata.colour) + ranges[0]
    if metadata.exif:
        yield b"eXIf" + metadata.exif.removeprefix(EXIF_PREFIX)
    if metadata.xmp:
        yield b"iTXt" + XMP_KEYWORD + bytes(5) + metadata.xmp
    if block := join_resources(metadata.iptc, metadata.photoshop):
        text = f"\nIPTC profile\n{len(block):8}\n{block.hex(chr(10), -36)}\n"
        yield b"zTXt" + PROFILE + b"iptc\0\0" + zlib.compress(text.encode())
    if metadata.dpi:
        density = (round(dots * INCHES_PER_METRE) for dots in metadata.dpi)
        yield b"pHYs" + struct.pack(">IIB", *density, 1)
    for extra in metadata.extras:
        if extra.key == b"pHYs":  # without a unit, it gives the pixels' shape
            yield from [extra.key + extra.data] * (extra.data[-1:] == b"\0" and not metadata.dpi)
        elif extra.key == b"sBIT":
            yield _significant_bits(extra.data, pixels)
        elif extra.key != b"cICP":
            yield extra.key + extra.data


def _make_chunk(chunk: bytes) -> bytes:
    return struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))


def encode(pixels: Array, metadata: Metadata, lost: list[str]) -> bytes:
    """Write PNG."""
    import imagecodecs  # Pillow cannot write 16-bit colour

    chunks, last = list(_metadata_chunks(pixels, metadata)), []
    if metadata.map and metadata.record and (metadata.xmp or b"").count(b"<rdf:Description") == 1:
        # The XMP is only our record. Before the pixels, GDAL would list it among a map's tags.
        last = [chunk for chunk in chunks if chunk.startswith(b"iTXt" + XMP_KEYWORD)]
        chunks = [chunk for chunk in chunks if chunk not in last]
    plain = memoryview(imagecodecs.png_encode(pixels, level=3))
    head, body, end = plain[:HEADER_BYTES], plain[HEADER_BYTES:-END_BYTES], plain[-END_BYTES:]
    return b"".join([head, *map(_make_chunk, chunks), body, *map(_make_chunk, last), end])
