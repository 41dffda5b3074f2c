"""JPEG, with every segment of metadata that is still true of the new pixels."""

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
from ..tags.blocks import from_blocks
from ..tags.exif import EXIF_PREFIX, encode_exif, exif_tree, without_maker_note
from ..tags.photoshop import join_resources
from ..tags.previews import END_OF_IMAGE, find_previews, iter_markers
from ..tags.xmp import clean_xmp
from . import mpo
from .pillow import load_picture, to_photo

QUALITY = 95
MAX_SEGMENT = 65533  # bytes
MAX_SIDE = 65500  # pixels
APP0, APP1, APP2, APP11, APP13, APP14, COMMENT = 0xE0, 0xE1, 0xE2, 0xEB, 0xED, 0xEE, 0xFE
XMP, EXTENDED_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
PHOTOSHOP, ICC = b"Photoshop 3.0\0", b"ICC_PROFILE\0"
PARSED_SEGMENTS = (
    (APP1, EXIF_PREFIX),
    (APP1, XMP),
    (APP1, EXTENDED_XMP),
    (APP13, PHOTOSHOP),
    (APP2, mpo.MPF_PREFIX),
)
# These describe the old encoding or a gain map, or are written anew.
REPLACED_SEGMENTS = (
    (APP0, b"JF"),
    (APP2, b"ICC_PROFILE"),
    (APP2, b"urn:iso:std:iso:ts:21496"),
    (APP14, b"Adobe"),
)
TRAILING_MASK = "mask"
"""The key of the extra that says that GDAL has put a mask of valid pixels after the picture."""
DIGEST = re.compile(rb"""(HasExtendedXMP\s*(?:=\s*["']|>))[0-9A-Fa-f]{32}""")
XMP_STUB = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-'
    b'syntax-ns#"><rdf:Description rdf:about="" xmlns:xmpNote="http://ns.adobe.com/xmp/note/" '
    b'xmpNote:HasExtendedXMP="' + b"0" * 32 + b'"/></rdf:RDF></x:xmpmeta>'
)


def _segments_as_extras(marker: int, contents: list[bytes]) -> list[Extra]:
    """Segments of one kind, such as a thermal camera's readings."""
    if marker == COMMENT:
        return [Extra("the comment", marker, content) for content in contents]
    if marker == APP11 and b"c2pa" in contents[0]:  # they sign the old pixels
        return [Extra("the content credentials")]
    label, whole = f"the maker's APP{marker - APP0} data", b"".join(contents)
    if any(find_previews(whole)):
        return [Extra(f"{label}, which holds a copy of the picture")]
    return [Extra(label, marker, content, depends_on_size=True) for content in contents]


def read_metadata(data: bytes, name: Path) -> Metadata:
    """All that a JPEG file holds, but for its profile and resolution."""
    blocks, others = defaultdict(list), defaultdict(list)
    index_at, end = 0, len(data)
    for marker, start, stop in iter_markers(data):
        end = stop if marker == END_OF_IMAGE else end
        if not (APP0 <= marker < APP0 + 16 or marker == COMMENT):
            continue
        content = data[start:stop]
        known = [
            p
            for m, p in (*PARSED_SEGMENTS, *REPLACED_SEGMENTS)
            if m == marker and content.startswith(p)
        ]
        if known:
            blocks[known[0]].append(content.removeprefix(known[0]))
            index_at = start + len(mpo.MPF_PREFIX) if known[0] == mpo.MPF_PREFIX else index_at
        else:
            others[marker].append(content)
    extras = [extra for group in others.items() for extra in _segments_as_extras(*group)]
    if parts := sorted(blocks[EXTENDED_XMP], key=lambda part: part[36:40]):  # digest, size, offset
        packet = clean_xmp(b"".join(part[40:] for part in parts))
        extras.append(Extra("the extended XMP data", EXTENDED_XMP, packet))
    if len(data) > end + 4 and int.from_bytes(data[-4:], "little") == end:  # GDAL's sign
        extras.append(Extra("", TRAILING_MASK))
    else:
        extras += mpo.read_attachments(data, end, b"".join(blocks[mpo.MPF_PREFIX][-1:]), index_at)
    exif, photoshop = b"".join(blocks[EXIF_PREFIX]), b"".join(blocks[PHOTOSHOP])
    found = from_blocks(name, exif, b"".join(blocks[XMP][:1]), photoshop)
    return replace(found, extras=tuple(extras))


def decode(data: bytes, name: Path, max_pixels: int) -> PhotoFile:
    """Read JPEG; of an MPO file, the first view."""
    picture = load_picture(JpegImagePlugin.JpegImageFile, data, name, max_pixels)
    return to_photo(picture, name, read_metadata(data, name))


def _split(data: bytes, size: int) -> Iterator[tuple[int, bytes]]:
    return ((at, data[at : at + size]) for at in range(0, len(data), size))


def _xmp_segments(packet: bytes, more: bytes, lost: list[str]) -> Iterator[bytes]:
    if len(XMP + packet) > MAX_SEGMENT:
        lost += ["the extended XMP data"] * bool(more)
        packet, more = XMP_STUB, packet
    digest = hashlib.md5(more, usedforsecurity=False).hexdigest().upper().encode()
    yield XMP + (DIGEST.sub(rb"\g<1>" + digest, packet) if more else packet)
    for at, piece in _split(more, MAX_SEGMENT - len(EXTENDED_XMP) - 40):
        yield EXTENDED_XMP + digest + struct.pack(">II", len(more), at) + piece


def _shrink_exif(exif: bytes, lost: list[str]) -> list[bytes]:
    if len(exif := EXIF_PREFIX + exif.removeprefix(EXIF_PREFIX)) <= MAX_SEGMENT:
        return [exif]
    tree = exif_tree(exif)
    fits = len(exif := encode_exif(without_maker_note(tree.chain[0]), tree.order)) <= MAX_SEGMENT
    lost.append("the maker note" if fits else "the EXIF data")
    return [exif] * fits


def _metadata_segments(metadata: Metadata, lost: list[str]) -> Iterator[tuple[int, bytes]]:
    contents = _shrink_exif(metadata.exif, lost) if metadata.exif else []
    if metadata.xmp:
        contents += _xmp_segments(metadata.xmp, b"".join(metadata.own(EXTENDED_XMP)), lost)
    yield from ((APP1, content) for content in contents)
    resources = join_resources(metadata.iptc, metadata.photoshop)
    for _, piece in _split(resources, MAX_SEGMENT - len(PHOTOSHOP)):
        yield APP13, PHOTOSHOP + piece
    yield from ((it.key, it.data) for it in metadata.extras if isinstance(it.key, int))


def _make_segment(marker: int, content: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(content) + 2) + content


def _jfif_content(dpi: tuple[float, float] | None) -> bytes:
    dots = [round(value) & 0xFFFF for value in dpi or (0, 0)]
    return b"JFIF\0\1\1" + struct.pack(">BHHH", *((1, *dots) if all(dots) else (0, 1, 1)), 0)


def _profile_segments(icc: bytes) -> Iterator[tuple[int, bytes]]:
    pieces = [piece for _, piece in _split(icc, MAX_SEGMENT - len(ICC) - 2)]
    for number, piece in enumerate(pieces, 1):
        yield APP2, ICC + bytes([number, len(pieces)]) + piece


def encode(pixels: Array, metadata: Metadata, lost: list[str]) -> bytes:
    """Write JPEG, followed by any other views of an MPO file."""
    import imagecodecs  # Pillow would first copy the photo, at four bytes a pixel

    if max(pixels.shape[:2]) > MAX_SIDE:
        raise ValueError(f"it holds at most {MAX_SIDE} pixels a side.")
    plain = memoryview(imagecodecs.jpeg8_encode(pixels, QUALITY, subsampling="444", optimize=False))
    split = 4 + int.from_bytes(plain[4:6])  # after the JFIF segment
    segments = (APP0, _jfif_content(metadata.dpi)), *_metadata_segments(metadata, lost)
    head = b"".join([plain[:2], *(_make_segment(*it) for it in segments)])
    profile = b"".join(_make_segment(*it) for it in _profile_segments(metadata.icc or b""))
    parts: list[bytes | memoryview] = [head, profile, plain[split:]]
    for views in metadata.own(mpo.MPF_PREFIX):
        index = _make_segment(APP2, views.index(len(head), len(profile) + len(plain) - split))
        parts = [head, index, profile, plain[split:], *views.pictures]
    return b"".join(parts)
