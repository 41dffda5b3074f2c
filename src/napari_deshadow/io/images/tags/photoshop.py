"""Split and join Photoshop's resource block, in which JPEG files keep their IPTC data.

Each resource is the signature, a 2-byte code, a name with a length byte, a 4-byte size and the
data. The name and the data are each padded to an even length. Pillow parses this block, but drops
the names, such as those of clipping paths, and cannot write it.
"""

import struct

SIGNATURE = b"8BIM"

# The codes of resources.
IPTC = 0x0404
PREVIEWS = (0x0409, 0x040C)
METADATA_COPIES = (0x0422, 0x0423, 0x0424)
"""Second copies of the EXIF data and the XMP packet, which have thumbnails of their own."""


def split_resources(block: bytes) -> tuple[bytes | None, bytes]:
    """Return the IPTC data, or None, and a block of the other resources without the previews."""
    iptc = None
    others = []
    offset = 0
    # The shortest resource has 12 bytes.
    while block.startswith(SIGNATURE, offset) and offset + 12 <= len(block):
        code, name_length = struct.unpack_from(">HB", block, offset + 4)
        padded_name_size = (name_length + 2) // 2 * 2
        size_offset = offset + 6 + padded_name_size
        start = size_offset + 4
        size = int.from_bytes(block[size_offset:start])
        padding = size % 2
        if code == IPTC:
            iptc = block[start : start + size]
        elif code not in (*PREVIEWS, *METADATA_COPIES):
            others.append(block[offset : start + size] + bytes(padding))
        offset = start + size + padding
    return iptc, b"".join(others)


def join_resources(iptc: bytes | None, others: bytes | None) -> bytes:
    """Return one block with the IPTC data and the other resources. It is empty if both are."""
    block = b""
    if iptc:
        # The 0 is an empty name with its padding.
        block = SIGNATURE + struct.pack(">HHI", IPTC, 0, len(iptc)) + iptc + bytes(len(iptc) % 2)
    return block + (others or b"")
