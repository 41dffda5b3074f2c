"""Metadata as cameras write it, put together by hand."""

import struct

import numpy as np
from outside import jpeg_bytes
from scenes import ground

PIXELS = ground((48, 64))
PIXELS.flags.writeable = False
CREDIT = "© Société d'exemple"
FIRMWARE = "Firmware Version 1.2.3"
PREVIEW = jpeg_bytes(np.ascontiguousarray(PIXELS[:16:-1, :16]))
PREVIEW_DATA = PREVIEW[-60:-10]


def xmp(attributes='drone-dji:GimbalYawDegree="+12.0" drone-dji:RtkFlag="50"', elements=""):
    spaces = {
        "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
        "drone-dji": "http://www.dji.com/drone-dji/1.0/",
        "tiff": "http://ns.adobe.com/tiff/1.0/",
        "xmp": "http://ns.adobe.com/xap/1.0/",
        "xmpGImg": "http://ns.adobe.com/xap/1.0/g/img/",
        "xmpNote": "http://ns.adobe.com/xmp/note/",
        "GImage": "http://ns.google.com/photos/1.0/image/",
        "hdrgm": "http://ns.adobe.com/hdr-gain-map/1.0/",
    }
    declared = " ".join(f'xmlns:{name}="{space}"' for name, space in spaces.items())
    return (
        f'<?xpacket begin="" id="W5M0MpCehiHzreSzNTczkc9d"?><x:xmpmeta xmlns:x="adobe:ns:meta/">'
        f'<rdf:RDF {declared}><rdf:Description rdf:about="" {attributes}>{elements}'
        '</rdf:Description></rdf:RDF></x:xmpmeta><?xpacket end="w"?>'
    ).encode()


def camera_exif(order="<", orientation=1, previews=False):
    """With a maker note of Canon's kind, whose offsets count from the start of the EXIF data."""
    data = bytearray(1200)

    def put(at, content):
        data[at : at + len(content)] = content
        return at

    def entry(code, kind, count, value):
        return struct.pack(order + ("HHIH2x" if kind == 3 else "HHII"), code, kind, count, value)

    def text(code, at, words):
        return entry(code, 2, len(words.encode()) + 1, put(at, words.encode()))

    def directory(at, *entries, link=0):
        count, end = struct.pack(order + "H", len(entries)), struct.pack(order + "I", link)
        return put(at, count + b"".join(entries) + end)

    note = directory(1100, text(7, 1150, FIRMWARE))
    data += PREVIEW * previews
    details = directory(
        200,
        entry(37380, 10, 1, put(400, struct.pack(order + "ii", 1, 3))),  # signed, though positive
        entry(37500, 7, len(data) - note, note),
        entry(40962, 4, 1, 64),
        entry(40963, 3, 1, 48),
    )
    place = directory(300, entry(2, 5, 3, put(420, struct.pack(order + "6I", 45, 1, 30, 1, 0, 1))))
    small = directory(350, entry(513, 4, 1, len(data)), entry(514, 4, 1, len(PREVIEW)))
    first = [text(271, 500, "Canon"), entry(274, 3, 1, orientation), text(33432, 520, CREDIT)]
    first += [entry(34665, 4, 1, details), entry(34853, 4, 1, place)]
    directory(8, *first, link=small * previews)
    put(0, (b"II" if order == "<" else b"MM") + struct.pack(order + "HI", 42, 8))
    return b"Exif\0\0" + bytes(data) + PREVIEW * previews


def save_attached(path, picture, kind=0, pixels=PIXELS, segments=()):
    """A JPEG file with a second picture after the first, and the index that lists both."""

    def build(size, offset):
        entries = struct.pack(
            ">IIIHHIIIHH", 0x20030000, size, 0, 0, 0, kind, len(picture), offset, 0, 0
        )
        tags = struct.pack(
            ">HHHI4sHHIIHHIII", 3, 0xB000, 7, 4, b"0100", 0xB001, 4, 1, 2, 0xB002, 7, 32, 50, 0
        )
        return jpeg_bytes(pixels, *segments, (0xE2, b"MPF\0MM\0*\0\0\0\x08" + tags + entries))

    first = build(0, 0)
    path.write_bytes(build(len(first), len(first) - first.index(b"MPF\0") - 4) + picture)
    return path


def save_with_gain_map(path):
    described = (0xE1, b"http://ns.adobe.com/xap/1.0/\0" + xmp('hdrgm:Version="1.0"'))
    gain_map = jpeg_bytes(np.ascontiguousarray(PIXELS[::2, ::2, 0]), described)
    return save_attached(path, gain_map, segments=[described])
