"""Read and write the items of an AVIF file: its pictures and its blocks of metadata.

The container is HEIF (ISO/IEC 23008-12). Its "meta" box describes the items in these boxes:

- "pitm" has the ID of the primary picture.
- "iinf" has each item's ID and type.
- "iloc" says where each item's data lies.
- "iprp" has a list of properties ("ipco"), and says which of them each item has ("ipma").
- "iref" has the references between items.
"""

import struct
from dataclasses import dataclass, field
from io import BytesIO
from typing import NamedTuple

from .boxes import iter_boxes, make_box

ESSENTIAL = 0x80
"""The flag, in a property's one-byte index, which says that the property is essential."""


class Property(NamedTuple):
    """A property of an item, such as its size or its colour profile."""

    kind: bytes
    content: bytes
    is_essential: bool = False
    """Whether a reader must understand the property to show the item."""


@dataclass
class Item:
    """A picture, or a block of metadata."""

    kind: bytes
    """Its type, such as "av01", "Exif" or "mime"."""
    data: bytes = b""
    content_type: bytes = b""
    """The media type, if `kind` is "mime"."""
    properties: list[Property] = field(default_factory=list)
    references: dict[bytes, list[int]] = field(default_factory=dict)
    """The IDs of the items that it refers to, by the type of the reference."""

    def find(self, kind: bytes) -> list[bytes]:
        """Return the content of each of its properties of one type."""
        return [entry.content for entry in self.properties if entry.kind == kind]


class _FullBox(BytesIO):
    """A reader for the content of a box that begins with a version and flags."""

    def __init__(self, content: bytes) -> None:
        super().__init__(content)
        self.version = self.read_int(1)
        self.flags = self.read_int(3)

    def read_int(self, size: int) -> int:
        """Read a big-endian number of ``size`` bytes. A field of no bytes is 0."""
        data = self.read(size)
        if len(data) < size:
            raise EOFError("a box ends too soon")
        return int.from_bytes(data)


def _read_item_types(content: bytes) -> dict[int, Item]:
    """Read the "iinf" box, and return the items with only their types."""
    listing = _FullBox(content)
    listing.read_int(4 if listing.version else 2)  # The number of entries.
    items = {}
    for _, entry_content in iter_boxes(listing.read()):
        entry = _FullBox(entry_content)
        item_id = entry.read_int(4 if entry.version > 2 else 2)
        entry.read_int(2)  # The protection index.
        kind = entry.read(4)
        # The item's name and any media type follow. Each ends in a zero byte.
        content_type = (entry.read() + b"\0").split(b"\0")[1]
        items[item_id] = Item(kind, content_type=content_type)
    return items


def _read_data(items: dict[int, Item], content: bytes, file: bytes, idat: bytes) -> None:
    """Read the "iloc" box, and give each item its data from the file or from the "idat" box."""
    box = _FullBox(content)
    # The sizes of four fields, in bytes, take four bits each.
    offset_size, length_size = divmod(box.read_int(1), 16)
    base_offset_size, index_size = divmod(box.read_int(1), 16)
    id_size = 4 if box.version == 2 else 2
    item_count = box.read_int(id_size)
    for _ in range(item_count):
        item = items[box.read_int(id_size)]
        construction_method = box.read_int(2) & 15 if box.version else 0
        source = idat if construction_method else file
        box.read_int(2)  # The data reference index.
        base_offset = box.read_int(base_offset_size)
        extent_count = box.read_int(2)
        extents = []
        for _ in range(extent_count):
            if box.version:
                box.read_int(index_size)
            start = base_offset + box.read_int(offset_size)
            length = box.read_int(length_size) or len(source)
            extents.append(memoryview(source)[start : start + length])
        # In a damaged file, many extents may overlap. Check before they are copied.
        if sum(map(len, extents)) > len(source):
            raise EOFError("an item is larger than the file")
        item.data = b"".join(extents)


def _read_properties(items: dict[int, Item], content: bytes) -> None:
    """Read the "iprp" box, and give each item its properties."""
    boxes = dict(iter_boxes(content))
    properties = list(iter_boxes(boxes[b"ipco"]))
    associations = _FullBox(boxes[b"ipma"])
    index_size = 2 if associations.flags & 1 else 1
    highest_bit = 1 << (8 * index_size - 1)
    item_count = associations.read_int(4)
    for _ in range(item_count):
        item = items[associations.read_int(4 if associations.version else 2)]
        property_count = associations.read_int(1)
        for _ in range(property_count):
            # The highest bit marks an essential property. The index counts from 1, and 0 is none.
            is_essential, index = divmod(associations.read_int(index_size), highest_bit)
            if index:
                kind, property_content = properties[index - 1]
                item.properties.append(Property(kind, property_content, bool(is_essential)))


def _read_references(items: dict[int, Item], content: bytes) -> None:
    """Read the "iref" box, and give each item its references."""
    box = _FullBox(content)
    id_size = 4 if box.version else 2
    for kind, reference in iter_boxes(box.read()):
        # A reference is the referring item's ID, a two-byte count, and the IDs of the targets.
        item_id = int.from_bytes(reference[:id_size])
        offsets = range(id_size + 2, len(reference), id_size)
        targets = [int.from_bytes(reference[offset : offset + id_size]) for offset in offsets]
        items[item_id].references[kind] = targets


def read_items(data: bytes) -> tuple[dict[int, Item], int]:
    """Read all the items of a file.

    Parameters
    ----------
    data : bytes
        The whole file.

    Returns
    -------
    items : dict
        The items by their IDs.
    primary_id : int
        The ID of the primary picture.

    Raises
    ------
    EOFError, LookupError
        If the file is damaged.
    """
    # The slices skip a box's version and flags.
    meta = dict(iter_boxes(data))[b"meta"][4:]
    boxes = dict(iter_boxes(meta))
    items = _read_item_types(boxes[b"iinf"])
    _read_data(items, boxes[b"iloc"], data, boxes.get(b"idat", b""))
    _read_properties(items, boxes[b"iprp"])
    if b"iref" in boxes:
        _read_references(items, boxes[b"iref"])
    return items, int.from_bytes(boxes[b"pitm"][4:])


def _pack_shorts(*values: int) -> bytes:
    return struct.pack(f">{len(values)}H", *values)


def _make_meta_box(items: dict[int, Item], primary_id: int, data_offset: int) -> bytes:
    """Return the "meta" box for items whose data lies back to back from ``data_offset``."""
    locations = []
    entries = []
    references = []
    properties = []
    associations = []
    for item_id, item in items.items():
        # The data is in this file (0), in one extent (1).
        extent = struct.pack(">II", data_offset, len(item.data))
        locations.append(_pack_shorts(item_id, 0, 1) + extent)
        data_offset += len(item.data)

        # The entry has version 2, no protection (0) and an empty name.
        strings = b"\0"
        if item.kind == b"mime":
            strings += item.content_type + b"\0"
        entries.append(make_box(b"infe", b"\2\0\0\0", _pack_shorts(item_id, 0), item.kind, strings))

        for kind, targets in item.references.items():
            references.append(make_box(kind, _pack_shorts(item_id, len(targets), *targets)))

        indices = []
        for kind, content, is_essential in item.properties:
            properties.append(make_box(kind, content))
            index = len(properties)
            indices.append(index + ESSENTIAL if is_essential else index)
        if indices:
            associations.append(_pack_shorts(item_id) + bytes([len(indices), *indices]))

    version_and_flags = bytes(4)
    item_count = _pack_shorts(len(items))
    field_sizes = b"\x44\0"  # Offsets and lengths have four bytes, and there is no base offset.
    ipma = make_box(b"ipma", version_and_flags, struct.pack(">I", len(associations)), *associations)
    return make_box(
        b"meta",
        version_and_flags,
        make_box(b"hdlr", bytes(8), b"pict", bytes(13)),
        make_box(b"pitm", version_and_flags, _pack_shorts(primary_id)),
        make_box(b"iloc", version_and_flags, field_sizes, item_count, *locations),
        make_box(b"iinf", version_and_flags, item_count, *entries),
        make_box(b"iref", version_and_flags, *references) if references else b"",
        make_box(b"iprp", make_box(b"ipco", *properties), ipma),
    )


def write_items(file_type: bytes, items: dict[int, Item], primary_id: int) -> bytes:
    """Return a whole file, given its "ftyp" box's content and what `read_items` returns."""
    file_type_box = make_box(b"ftyp", file_type)
    # The data follows the "meta" box, whose size does not depend on the offsets in it, and the
    # eight bytes of the "mdat" box's header.
    data_offset = len(file_type_box) + len(_make_meta_box(items, primary_id, 0)) + 8
    meta_box = _make_meta_box(items, primary_id, data_offset)
    return file_type_box + meta_box + make_box(b"mdat", *(item.data for item in items.values()))
