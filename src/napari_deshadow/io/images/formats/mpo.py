"""Handle what follows a JPEG file's first picture: other views, previews, gain maps and videos.

The Multi-Picture Format (CIPA DC-007) lists the attached pictures in an index, which is a TIFF
directory in an APP2 segment. Only the other views of a stereo or multi-angle photo are kept.
"""

import struct
from dataclasses import dataclass, replace
from io import BytesIO

from ..metadata import Extra
from ..tags.directories import LONG, UNDEFINED, Tag, Tree, read_tree, write_tree

MPF_PREFIX = b"MPF\0"
"""The start of the index's segment. It is also the key of the extra that holds the `Views`."""

# The codes of the index's tags.
COUNT_TAG = 0xB001
ENTRIES_TAG = 0xB002
UNIQUE_IDS_TAG = 0xB003

ENTRY = "IIIHH"
"""The form of an entry: a picture's attributes, size and offset, and two dependent pictures."""
TYPE_BITS = 0xFFFFFF
"""The bits of the attributes that hold the picture's type."""
DEPENDENCE_FLAGS = 0xC0000000
"""The bits of the attributes that mark a picture as the parent or the child of another."""

# The classes of picture, which are the highest byte of a type.
PREVIEW_CLASS = 1
ORIGINAL_CLASS = 4
GAIN_MAP_CLASS = 5

GAIN_MAP = Extra("the HDR gain map")
"""A gain map describes the old pixels, so it is left out of every format."""
GAIN_MAP_SIGNS = (b"hdrgm", b"hdr-gain-map", b"hdrgainmap", b"urn:iso:std:iso:ts:21496")
"""Text in a picture's metadata which shows that it is a gain map."""
HEAD_BYTES = 70_000
"""The number of bytes at the start of an attached picture that are searched for that text."""


@dataclass(frozen=True, eq=False)
class Views:
    """The other views of a stereo or multi-angle photo, which are copied without decoding."""

    tree: Tree
    """The source's index."""
    attributes: list[int]
    """The attributes of every view, including the first."""
    pictures: list[bytes]
    """The JPEG data of the views after the first."""

    def _encode(self, sizes: list[int], base: int) -> bytes:
        """Encode the index for views of given sizes. Offsets count from ``base`` in the file."""
        entries = b""
        for number, (attributes, size) in enumerate(zip(self.attributes, sizes, strict=True)):
            # The first picture's offset is always written as 0.
            offset = sum(sizes[:number]) - base if number else 0
            entries += struct.pack(self.tree.order + ENTRY, attributes, size, offset, 0, 0)
        first, *others = self.tree.chain
        tags = {code: tag for code, tag in first.tags.items() if code != UNIQUE_IDS_TAG}
        tags[COUNT_TAG] = Tag.of(LONG, [len(sizes)])
        tags[ENTRIES_TAG] = Tag(UNDEFINED, entries)
        buffer = BytesIO()
        write_tree(buffer, replace(self.tree, chain=[replace(first, tags=tags), *others]))
        return MPF_PREFIX + buffer.getvalue()

    def encode_index(self, bytes_before: int, bytes_after: int) -> bytes:
        """Return the index's content, given the first view's bytes before and after its segment."""
        other_sizes = [len(picture) for picture in self.pictures]
        # The first view's size includes the index, so encode that once to learn its length.
        index_size = len(self._encode([0, *other_sizes], base=0))
        index_start = bytes_before + 4  # The segment begins with a marker and a length.
        first_size = index_start + index_size + bytes_after
        return self._encode([first_size, *other_sizes], base=index_start + len(MPF_PREFIX))


def _is_gain_map(picture: bytes) -> bool:
    head = picture[:HEAD_BYTES].lower()
    return any(sign in head for sign in GAIN_MAP_SIGNS)


def read_attachments(data: bytes, end: int, index: bytes, base: int) -> list[Extra]:
    """Classify the data after a JPEG file's first picture.

    Parameters
    ----------
    data : bytes
        The whole file.
    end : int
        The offset at which the first picture ends.
    index : bytes
        The index, without `MPF_PREFIX`. It may be empty or damaged.
    base : int
        The offset of the index in the file. The pictures' offsets count from there.

    Returns
    -------
    list of Extra
        One that holds any other `Views`, and one for each other attachment, which is lost. Previews
        are dropped without one.
    """
    try:
        tree = read_tree(BytesIO(index))
        entries = list(struct.iter_unpack(tree.order + ENTRY, tree.chain[0].tags[ENTRIES_TAG].data))
    except (EOFError, KeyError, struct.error):
        entries = []
    extras = []
    view_attributes = []
    view_pictures = []
    for attributes, size, offset, *_ in entries[1:]:
        start = base + offset
        picture = data[start : start + size]
        if start < end or not picture.startswith(b"\xff\xd8"):
            continue  # An editor has kept the index, but not the pictures.
        end = start + size
        picture_class = (attributes & TYPE_BITS) >> 16
        if picture_class == GAIN_MAP_CLASS or _is_gain_map(picture):
            extras.append(GAIN_MAP)
        elif picture_class == ORIGINAL_CLASS:
            extras.append(Extra("the unedited copy of the picture"))
        elif picture_class != PREVIEW_CLASS:
            view_attributes.append(attributes)
            view_pictures.append(picture)
    if view_pictures:
        # The previews are dropped, so no view depends on another picture any more.
        all_attributes = [entries[0][0], *view_attributes]
        views = Views(tree, [bits & ~DEPENDENCE_FLAGS for bits in all_attributes], view_pictures)
        extras.append(Extra("the other views", MPF_PREFIX, views, depends_on_size=True))

    unlisted = data[end:].strip(b"\0\xff\r\n")
    if _is_gain_map(unlisted):
        extras.append(GAIN_MAP)
    elif unlisted:
        extras.append(Extra("the data after the picture, such as a motion photo's video"))
    return extras
