"""The items of an AVIF file: its pictures and blocks of metadata, and their properties."""

import struct
from dataclasses import dataclass, field
from io import BytesIO

from .boxes import iter_boxes, make_box

ESSENTIAL = 0x80


@dataclass
class Item:
    """A picture, or a block of metadata."""

    kind: bytes
    data: bytes = b""
    content_type: bytes = b""
    properties: list[tuple[bytes, bytes, bool]] = field(default_factory=list)
    """The type and the content of each, and whether a reader must understand it."""
    refers: dict[bytes, list[int]] = field(default_factory=dict)

    def find(self, kind: bytes) -> list[bytes]:
        """The content of the properties of one type."""
        return [content for own, content, _ in self.properties if own == kind]


class _FullBox(BytesIO):
    """A box that begins with a version and flags."""

    def __init__(self, content: bytes) -> None:
        super().__init__(content)
        self.version, self.flags = self.take(1), self.take(3)

    def take(self, size: int) -> int:
        if len(data := self.read(size)) < size:
            raise EOFError("a box ends too soon")
        return int.from_bytes(data)


def _read_data(items: dict[int, Item], fields: _FullBox, sources: tuple[bytes, bytes]) -> None:
    offset, length, base, index = (size for _ in "12" for size in divmod(fields.take(1), 16))
    wide = 4 if fields.version == 2 else 2
    for _ in range(fields.take(wide)):
        item = items[fields.take(wide)]
        source = sources[bool(fields.version and fields.take(2) & 15)]
        fields.take(2)
        origin, parts = fields.take(base), []
        for _ in range(fields.take(2)):
            fields.take(index if fields.version else 0)
            start = origin + fields.take(offset)
            parts.append(memoryview(source)[start : start + (fields.take(length) or len(source))])
        if sum(map(len, parts)) > len(source):
            raise EOFError("an item is larger than the file")
        item.data = b"".join(parts)


def _read_properties(items: dict[int, Item], content: bytes) -> None:
    parts = dict(iter_boxes(content))
    known, fields = list(iter_boxes(parts[b"ipco"])), _FullBox(parts[b"ipma"])
    size = 2 if fields.flags & 1 else 1
    for _ in range(fields.take(4)):
        item = items[fields.take(4 if fields.version else 2)]
        for _ in range(fields.take(1)):
            essential, number = divmod(fields.take(size), 1 << (8 * size - 1))
            item.properties += [(*known[number - 1], bool(essential))] if number else []


def read_items(data: bytes) -> tuple[dict[int, Item], int]:
    """The items by their numbers, and the number of the primary picture."""
    parts = dict(iter_boxes(dict(iter_boxes(data))[b"meta"][4:]))
    listing, items = _FullBox(parts[b"iinf"]), {}
    listing.take(4 if listing.version else 2)
    for _, content in iter_boxes(listing.read()):
        fields = _FullBox(content)
        number, _ = fields.take(4 if fields.version > 2 else 2), fields.take(2)
        items[number] = Item(fields.read(4), content_type=(fields.read() + b"\0").split(b"\0")[1])
    _read_data(items, _FullBox(parts[b"iloc"]), (data, parts.get(b"idat", b"")))
    _read_properties(items, parts[b"iprp"])
    references = _FullBox(parts.get(b"iref", bytes(4)))
    for kind, content in iter_boxes(references.read()):
        wide = 4 if references.version else 2
        targets = [
            int.from_bytes(content[at : at + wide]) for at in range(wide + 2, len(content), wide)
        ]
        items[int.from_bytes(content[:wide])].refers[kind] = targets
    return items, int.from_bytes(parts[b"pitm"][4:])


def _pack_shorts(*values: int) -> bytes:
    return struct.pack(f">{len(values)}H", *values)


def _make_meta_box(items: dict[int, Item], primary: int, at: int) -> bytes:
    places, names, references, properties, links = [], [], [], [], []
    for number, item in items.items():
        places.append(_pack_shorts(number, 0, 1) + struct.pack(">II", at, len(item.data)))
        at += len(item.data)
        text = b"\0" + (item.content_type + b"\0" if item.kind == b"mime" else b"")
        names.append(make_box(b"infe", b"\2\0\0\0", _pack_shorts(number, 0), item.kind, text))
        references += [
            make_box(k, _pack_shorts(number, len(to), *to)) for k, to in item.refers.items()
        ]
        own = []
        for kind, content, essential in item.properties:
            properties.append(make_box(kind, content))
            own.append(len(properties) + ESSENTIAL * essential)
        links += [_pack_shorts(number) + bytes([len(own), *own])] if own else []
    linked = make_box(b"ipma", struct.pack(">II", 0, len(links)), *links)
    return make_box(
        b"meta",
        bytes(4),
        make_box(b"hdlr", bytes(8), b"pict", bytes(13)),
        make_box(b"pitm", bytes(4), _pack_shorts(primary)),
        make_box(b"iloc", bytes(4), b"\x44\0", _pack_shorts(len(items)), *places),
        make_box(b"iinf", bytes(4), _pack_shorts(len(items)), *names),
        make_box(b"iref", bytes(4), *references) if references else b"",
        make_box(b"iprp", make_box(b"ipco", *properties), linked),
    )


def write_items(file_type: bytes, items: dict[int, Item], primary: int) -> bytes:
    """A whole file, given the content of its first box."""
    head = make_box(b"ftyp", file_type)
    start = len(head) + len(_make_meta_box(items, primary, 0)) + 8
    return (
        head
        + _make_meta_box(items, primary, start)
        + make_box(b"mdat", *(it.data for it in items.values()))
    )
