"""What follows a JPEG picture in its file: other views, previews, gain maps and videos."""

import struct
from dataclasses import dataclass, replace
from io import BytesIO

from ..metadata import Extra
from ..tags.directories import LONG, UNDEFINED, Tag, Tree, read_tree, write_tree

MPF_PREFIX = b"MPF\0"
COUNT, ENTRIES, IDENTIFIERS = 0xB001, 0xB002, 0xB003
ENTRY = "IIIHH"  # flags and kind, size, offset, and two dependent pictures
TYPE_BITS = 0xFFFFFF
PREVIEW, ORIGINAL, GAIN = 1, 4, 5  # the upper byte of a kind
DEPENDENCE_FLAGS = 0xC0000000
GAIN_MAP_SIGNS = (b"hdrgm", b"hdr-gain-map", b"hdrgainmap", b"urn:iso:std:iso:ts:21496")
GAIN_MAP = Extra("the HDR gain map")
HEAD_BYTES = 70_000  # of an attached picture; they hold its metadata


@dataclass(frozen=True, eq=False)
class Views:
    """The other views of a stereo or multi-angle photo, as they were encoded."""

    tree: Tree
    kinds: list[int]
    """Of every view, the first included."""
    pictures: list[bytes]

    def _encoded(self, sizes: list[int], base: int) -> bytes:
        starts = [0, *(sum(sizes[:n]) - base for n in range(1, len(sizes)))]
        rows = zip(self.kinds, sizes, starts, strict=True)
        entries = b"".join(struct.pack(self.tree.order + ENTRY, *row, 0, 0) for row in rows)
        first, *rest = self.tree.chain
        tags = {code: tag for code, tag in first.tags.items() if code != IDENTIFIERS}
        tags |= {COUNT: Tag.of(LONG, [len(sizes)]), ENTRIES: Tag(UNDEFINED, entries)}
        write_tree(
            buffer := BytesIO(), replace(self.tree, chain=[replace(first, tags=tags), *rest])
        )
        return MPF_PREFIX + buffer.getvalue()

    def index(self, before: int, after: int) -> bytes:
        """The segment that lists the views, given the bytes of the first on either side of it."""
        others = [len(picture) for picture in self.pictures]
        own = before + 4 + len(self._encoded([0, *others], 0)) + after
        return self._encoded([own, *others], before + 4 + len(MPF_PREFIX))


def _is_gain_map(picture: bytes) -> bool:
    return any(sign in picture[:HEAD_BYTES].lower() for sign in GAIN_MAP_SIGNS)


def read_attachments(data: bytes, end: int, index: bytes, base: int) -> list[Extra]:
    """Sort out what lies after ``end``, by the index whose offsets count from ``base``."""
    try:
        tree = read_tree(BytesIO(index))
        entries = list(struct.iter_unpack(tree.order + ENTRY, tree.chain[0].tags[ENTRIES].data))
    except (EOFError, KeyError, struct.error):
        entries = []
    extras, kinds, pictures = [], [], []
    for kind, size, offset, *_ in entries[1:]:
        picture = data[base + offset : base + offset + size]
        if base + offset < end or not picture.startswith(b"\xff\xd8"):
            continue  # an editor has kept the index, and not the pictures
        end = base + offset + size
        if (group := (kind & TYPE_BITS) >> 16) == GAIN or _is_gain_map(picture):
            extras.append(GAIN_MAP)
        elif group == ORIGINAL:
            extras.append(Extra("the unedited copy of the picture"))
        elif group != PREVIEW:
            kinds.append(kind)
            pictures.append(picture)
    if pictures:
        kinds = [kind & ~DEPENDENCE_FLAGS for kind in (entries[0][0], *kinds)]
        extras.append(
            Extra("the other views", MPF_PREFIX, Views(tree, kinds, pictures), depends_on_size=True)
        )
    if rest := data[end:].strip(b"\0\xff\r\n"):
        other = Extra("the data after the picture, such as a motion photo's video")
        extras.append(GAIN_MAP if _is_gain_map(rest) else other)
    return extras
