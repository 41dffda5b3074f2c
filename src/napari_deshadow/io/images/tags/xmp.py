"""Patch XMP packets as text.

An XML library would write the whole packet anew, with other prefixes, quotes and spaces. Patching
the text keeps every other byte, and works on packets that are not well-formed XML.
"""

import re

PREVIEWS = rb"(?:xmp|xap):Thumbnails|(?:xmp|xap):PageInfo|GImage:(?:Data|Mime)"
"""The properties with thumbnails, or with the second photo of a portrait or panorama mode."""
ATTACHMENTS = rb"hdrgm:\w+|G?Container:Directory|G?Camera:(?:MotionPhoto|MicroVideo)\w*"
"""The properties that describe gain maps and videos after the picture, which are not written."""


def _remove_properties(packet: bytes, names: bytes) -> bytes:
    """Remove the properties whose names match a pattern. XMP has two ways to write one."""
    # name="value"
    attribute = rb"""\s(?:%s)\s*=\s*(?:"[^"]*"|'[^']*')""" % names
    # <name ... /> or <name ...>value</name>
    element = rb"<(%s)(?:\s[^>]*?)?(?:/>|>.*?</\1\s*>)" % names
    packet = re.sub(attribute, b"", packet)
    return re.sub(element, b"", packet, flags=re.S)


def clean_xmp(packet: bytes) -> bytes:
    """Return a packet without its previews, and without its references to attachments."""
    return _remove_properties(_remove_properties(packet, PREVIEWS), ATTACHMENTS)


def with_orientation(packet: bytes, orientation: int) -> bytes:
    """Return a packet with another orientation, 1 to 8. One that states none is unchanged."""
    pattern = rb"""(tiff:Orientation\s*(?:=\s*["']|>)\s*)\d"""
    return re.sub(pattern, rb"\g<1>%d" % orientation, packet)
