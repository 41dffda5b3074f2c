"""XMP packets, patched as text so that every other byte stays."""

import re

# Thumbnails, and the second copy of the photo that portrait and panorama modes store.
PREVIEWS = rb"(?:xmp|xap):Thumbnails|(?:xmp|xap):PageInfo|GImage:(?:Data|Mime)"
# These describe gain maps and videos that lie after the picture, and are not written.
ATTACHMENTS = rb"hdrgm:\w+|G?Container:Directory|G?Camera:(?:MotionPhoto|MicroVideo)\w*"


def _remove_properties(packet: bytes, names: bytes) -> bytes:
    """Take out properties, whether they are written as attributes or as elements."""
    packet = re.sub(rb"""\s(?:%s)\s*=\s*(?:"[^"]*"|'[^']*')""" % names, b"", packet)
    return re.sub(rb"<(%s)(?:\s[^>]*?)?(?:/>|>.*?</\1\s*>)" % names, b"", packet, flags=re.S)


def clean_xmp(packet: bytes) -> bytes:
    """A packet with no preview, and no word of what is no longer attached."""
    return _remove_properties(_remove_properties(packet, PREVIEWS), ATTACHMENTS)


def with_orientation(packet: bytes, orientation: int) -> bytes:
    """Change the orientation, if the packet states one."""
    return re.sub(
        rb"""(tiff:Orientation\s*(?:=\s*["']|>)\s*)\d""", rb"\g<1>%d" % orientation, packet
    )
