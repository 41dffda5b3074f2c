"""Photoshop's resource block, in which JPEG files keep their IPTC data."""

import struct

SIGNATURE = b"8BIM"
IPTC = 0x0404
PREVIEWS = (0x0409, 0x040C)
METADATA_COPIES = (
    0x0422,
    0x0423,
    0x0424,
)  # of the EXIF data and the XMP packet, with their thumbnails


def split_resources(block: bytes) -> tuple[bytes | None, bytes]:
    """The IPTC data, and the other resources, such as clipping paths, without the previews."""
    iptc, others, at = None, [], 0
    while block.startswith(SIGNATURE, at) and at + 12 <= len(block):
        code, name_length = struct.unpack_from(">HB", block, at + 4)
        start = at + 6 + (name_length + 2) // 2 * 2 + 4
        size = int.from_bytes(block[start - 4 : start])
        if code == IPTC:
            iptc = block[start : start + size]
        elif code not in (*PREVIEWS, *METADATA_COPIES):
            others.append(block[at : start + size] + b"\0" * (size % 2))
        at = start + size + size % 2
    return iptc, b"".join(others)


def join_resources(iptc: bytes | None, others: bytes | None) -> bytes:
    """One block of both."""
    own = SIGNATURE + struct.pack(">HHI", IPTC, 0, len(iptc)) + iptc if iptc else b""
    return own + b"\0" * (len(own) % 2) + (others or b"")
