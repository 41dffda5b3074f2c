"""Read and write JPEG, keeping every segment of metadata that is still true of the new pixels.

A JPEG file is a series of segments, each with a marker and a length. Metadata lies in the segments
APP0 to APP15, whose content begins with a prefix that says what it is. Pillow decodes the pixels,
and imagecodecs encodes them. The metadata segments are read and assembled here.
"""

import hashlib
import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from PIL import JpegImagePlugin

from ....core.types import Array
from ..metadata import Extra, Metadata, PhotoFile
from ..tags.blocks import metadata_from_blocks
from ..tags.exif import EXIF_PREFIX, encode_exif, exif_tree, without_maker_note
from ..tags.photoshop import join_resources
from ..tags.previews import END_OF_IMAGE, find_previews, iter_markers
from ..tags.xmp import clean_xmp
from .mpo import MPF_PREFIX, read_attachments
from .pillow import load_picture, to_photo

QUALITY = 95
"""The encoder's quality, from 0 to 100."""
MAX_SEGMENT = 65533
"""The most content that a segment can hold, in bytes."""
MAX_SIDE = 65500
"""The longest side that libjpeg encodes, in pixels."""

# The markers of segments.
APP0 = 0xE0
APP1 = 0xE1
APP2 = 0xE2
APP11 = 0xEB
APP13 = 0xED
APP14 = 0xEE
APP15 = 0xEF
COMMENT = 0xFE

# The prefixes of segments.
XMP = b"http://ns.adobe.com/xap/1.0/\0"
EXTENDED_XMP = b"http://ns.adobe.com/xmp/extension/\0"
PHOTOSHOP = b"Photoshop 3.0\0"
ICC = b"ICC_PROFILE\0"

PARSED_SEGMENTS = (
    (APP1, EXIF_PREFIX),
    (APP1, XMP),
    (APP1, EXTENDED_XMP),
    (APP13, PHOTOSHOP),
    (APP2, MPF_PREFIX),
)
"""The marker and the prefix of each segment whose content is read here."""
REPLACED_SEGMENTS = (
    (APP0, b"JF"),
    (APP2, b"ICC_PROFILE"),
    (APP2, b"urn:iso:std:iso:ts:21496"),
    (APP14, b"Adobe"),
)
"""The segments that are not copied: they describe the old encoding or a gain map, or are remade."""
TRAILING_MASK = "mask"
"""The key of the extra which says that GDAL has put a mask of valid pixels after the picture."""

# XMP data that does not fit in one segment goes into a second, "extended" packet, which is split
# over many. The main packet refers to it by its MD5 digest.
EXTENDED_XMP_HEADER_BYTES = 40
"""Each piece begins with the digest (32 bytes), the packet's size (4) and its own offset (4)."""
DIGEST = re.compile(rb"""(HasExtendedXMP\s*(?:=\s*["']|>))[0-9A-Fa-f]{32}""")
XMP_STUB = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-'
    b'syntax-ns#"><rdf:Description rdf:about="" xmlns:xmpNote="http://ns.adobe.com/xmp/note/" '
    b'xmpNote:HasExtendedXMP="' + b"0" * 32 + b'"/></rdf:RDF></x:xmpmeta>'
)
"""A main packet that only refers to an extended one."""


def _known_prefix(marker: int, content: bytes) -> bytes | None:
    """Return a segment's prefix if it is parsed or replaced, and None for any other segment."""
    for known_marker, prefix in (*PARSED_SEGMENTS, *REPLACED_SEGMENTS):
        if marker == known_marker and content.startswith(prefix):
            return prefix
    return None


def _segments_as_extras(marker: int, contents: list[bytes]) -> list[Extra]:
    """Return extras for the other segments of one marker, such as a thermal camera's readings."""
    if marker == COMMENT:
        return [Extra("the comment", marker, content) for content in contents]
    if marker == APP11 and b"c2pa" in contents[0]:
        # Content credentials are a signature of the old pixels.
        return [Extra("the content credentials")]
    label = f"the maker's APP{marker - APP0} data"
    if any(find_previews(b"".join(contents))):
        return [Extra(f"{label}, which holds a copy of the picture")]
    return [Extra(label, marker, content, depends_on_size=True) for content in contents]


def _join_extended_xmp(pieces: list[bytes]) -> bytes:
    """Join the pieces of an extended XMP packet, in the order of the offsets in their headers."""
    pieces = sorted(pieces, key=lambda piece: piece[36:40])
    return b"".join(piece[EXTENDED_XMP_HEADER_BYTES:] for piece in pieces)


def read_metadata(data: bytes, name: Path) -> Metadata:
    """Read all of a JPEG file's metadata but its profile and resolution, which Pillow reads."""
    contents_by_prefix = defaultdict(list)
    others_by_marker = defaultdict(list)
    index_offset = 0
    picture_end = len(data)
    for marker, start, end in iter_markers(data):
        if marker == END_OF_IMAGE:
            picture_end = end
        if not (APP0 <= marker <= APP15 or marker == COMMENT):
            continue
        content = data[start:end]
        prefix = _known_prefix(marker, content)
        if prefix is None:
            others_by_marker[marker].append(content)
        else:
            contents_by_prefix[prefix].append(content.removeprefix(prefix))
        if prefix == MPF_PREFIX:
            index_offset = start + len(MPF_PREFIX)

    extras = []
    for marker, contents in others_by_marker.items():
        extras += _segments_as_extras(marker, contents)
    if contents_by_prefix[EXTENDED_XMP]:
        packet = clean_xmp(_join_extended_xmp(contents_by_prefix[EXTENDED_XMP]))
        extras.append(Extra("the extended XMP data", EXTENDED_XMP, packet))
    # After a mask, GDAL ends the file with four bytes that give the picture's size.
    if len(data) > picture_end + 4 and int.from_bytes(data[-4:], "little") == picture_end:
        extras.append(Extra("", TRAILING_MASK))
    else:
        indexes = contents_by_prefix[MPF_PREFIX]
        extras += read_attachments(data, picture_end, indexes[-1] if indexes else b"", index_offset)

    # EXIF data and Photoshop's resources may be split over segments. The main XMP packet may not.
    exif = b"".join(contents_by_prefix[EXIF_PREFIX])
    photoshop = b"".join(contents_by_prefix[PHOTOSHOP])
    xmp = contents_by_prefix[XMP][0] if contents_by_prefix[XMP] else None
    return replace(metadata_from_blocks(name, exif, xmp, photoshop), extras=tuple(extras))


def decode(data: bytes, name: Path, max_pixels: int) -> PhotoFile:
    """Decode a JPEG file, or the first view of an MPO file.

    The `formats` package describes the arguments.
    """
    picture = load_picture(JpegImagePlugin.JpegImageFile, data, name, max_pixels)
    return to_photo(picture, name, read_metadata(data, name))


def _make_segment(marker: int, content: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(content) + 2) + content


def _split(data: bytes, size: int) -> list[bytes]:
    return [data[offset : offset + size] for offset in range(0, len(data), size)]


def _jfif_segment(dpi: tuple[float, float] | None) -> bytes:
    """Return the JFIF 1.01 segment, which holds the resolution and has no thumbnail."""
    rounded_dpi = [round(value) & 0xFFFF for value in dpi or (0, 0)]
    if all(rounded_dpi):
        density = struct.pack(">BHH", 1, *rounded_dpi)  # Unit 1 is pixels per inch.
    else:
        density = struct.pack(">BHH", 0, 1, 1)  # With no unit, this says that pixels are square.
    return _make_segment(APP0, b"JFIF\0\1\1" + density + bytes(2))


def _shrink_exif(exif: bytes, lost: list[str]) -> bytes | None:
    """Fit EXIF data into one segment, by dropping the maker note if need be. None if that fails."""
    exif = EXIF_PREFIX + exif.removeprefix(EXIF_PREFIX)
    if len(exif) <= MAX_SEGMENT:
        return exif
    tree = exif_tree(exif)
    exif = encode_exif(without_maker_note(tree.chain[0]), tree.order)
    if len(exif) <= MAX_SEGMENT:
        lost.append("the maker note")
        return exif
    lost.append("the EXIF data")
    return None


def _xmp_segments(packet: bytes, extended: bytes, lost: list[str]) -> Iterator[bytes]:
    """Yield the segments of the main XMP packet, and of the extended one, which may be empty."""
    if len(XMP + packet) > MAX_SEGMENT:
        # The main packet must become the extended one, and a file can have only one of those.
        if extended:
            lost.append("the extended XMP data")
        extended = packet
        packet = XMP_STUB
    digest = hashlib.md5(extended, usedforsecurity=False).hexdigest().upper().encode()
    if extended:
        packet = DIGEST.sub(rb"\g<1>" + digest, packet)
    yield _make_segment(APP1, XMP + packet)
    piece_size = MAX_SEGMENT - len(EXTENDED_XMP) - EXTENDED_XMP_HEADER_BYTES
    for number, piece in enumerate(_split(extended, piece_size)):
        header = digest + struct.pack(">II", len(extended), number * piece_size)
        yield _make_segment(APP1, EXTENDED_XMP + header + piece)


def _metadata_segments(metadata: Metadata, lost: list[str]) -> Iterator[bytes]:
    """Yield the segments of all the metadata but the ICC profile and the index of views."""
    yield _jfif_segment(metadata.dpi)
    exif = _shrink_exif(metadata.exif, lost) if metadata.exif else None
    if exif:
        yield _make_segment(APP1, exif)
    if metadata.xmp:
        yield from _xmp_segments(metadata.xmp, b"".join(metadata.extra_data(EXTENDED_XMP)), lost)
    resources = join_resources(metadata.iptc, metadata.photoshop)
    for piece in _split(resources, MAX_SEGMENT - len(PHOTOSHOP)):
        yield _make_segment(APP13, PHOTOSHOP + piece)
    for extra in metadata.extras:
        # The key of a copied segment is its marker.
        if isinstance(extra.key, int):
            yield _make_segment(extra.key, extra.data)


def _profile_segments(icc: bytes) -> Iterator[bytes]:
    """Yield the segments of an ICC profile. Each begins with its own number and with the total."""
    pieces = _split(icc, MAX_SEGMENT - len(ICC) - 2)
    for number, piece in enumerate(pieces, 1):
        yield _make_segment(APP2, ICC + bytes([number, len(pieces)]) + piece)


def encode(pixels: Array, metadata: Metadata, lost: list[str]) -> bytes:
    """Encode 8-bit grey or RGB pixels as a JPEG file, without chroma subsampling.

    Any other views of an MPO file follow the picture. The `formats` package describes the
    arguments.
    """
    # Pillow's encoder would first copy the photo, at four bytes a pixel.
    import imagecodecs

    if max(pixels.shape[:2]) > MAX_SIDE:
        raise ValueError(f"it holds at most {MAX_SIDE} pixels a side.")
    encoded = memoryview(
        imagecodecs.jpeg8_encode(pixels, QUALITY, subsampling="444", optimize=False)
    )
    # The encoder's file is a two-byte start marker, a JFIF segment that is replaced, and the rest.
    start_marker = encoded[:2]
    jfif_end = 4 + int.from_bytes(encoded[4:6])
    picture = encoded[jfif_end:]
    head = b"".join([start_marker, *_metadata_segments(metadata, lost)])
    profile = b"".join(_profile_segments(metadata.icc or b""))
    all_views = metadata.extra_data(MPF_PREFIX)
    if not all_views:
        return b"".join([head, profile, picture])
    views = all_views[-1]
    index = _make_segment(APP2, views.encode_index(len(head), len(profile) + len(picture)))
    return b"".join([head, index, profile, picture, *views.pictures])
