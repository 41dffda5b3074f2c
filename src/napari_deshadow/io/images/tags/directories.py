"""The tree of tagged directories that TIFF files, EXIF data and MPO indexes are made of.

Values stay bytes, so that no text is decoded and no type changes. Pixels are opaque segments.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, LONG8 = 1, 2, 3, 4, 5, 7, 16
UNITS = {
    1: "u1", 2: "u1", 3: "u2", 4: "u4", 5: "u4", 6: "i1", 7: "u1", 8: "i2", 9: "i4", 10: "i4",
    11: "f4", 12: "f8", 13: "u4", 16: "u8", 17: "i8", 18: "u8", 129: "u1",
}  # fmt: skip
FRACTION_TYPES = (5, 10)  # types of two units each
SUB_IFDS, EXIF_IFD, GPS_IFD, INTEROPERABILITY_IFD = 330, 34665, 34853, 40965
POINTER_TAGS = (SUB_IFDS, 400, EXIF_IFD, GPS_IFD, INTEROPERABILITY_IFD)
STRIPS, TILES = (273, 279), (324, 325)  # the tags of their offsets and of their lengths
IPTC_TAG = 33723
BIG_MAGIC = 43
MAX_DEPTH = 4
LINK = 0  # stands for a tag's code, where the damage is in the link to the next directory


@dataclass(frozen=True)
class Tag:
    """One value."""

    kind: int
    data: bytes
    """Little-endian, whatever the file's order."""
    at: int = field(default=0, compare=False)
    """Where in its file the value lay."""
    pinned: bool = field(default=False, compare=False)
    """It holds offsets into its file, so it must be written at the same place."""

    @classmethod
    def of(cls, kind: int, value: Any) -> "Tag":
        """A tag from text, bytes or numbers."""
        value = value.encode() if isinstance(value, str) else value
        if isinstance(value, bytes):
            return cls(kind, value + b"\0" * (kind == ASCII and not value.endswith(b"\0")))
        return cls(kind, np.array(value, "<" + UNITS[kind]).tobytes())

    @property
    def count(self) -> int:
        """The number of values."""
        return len(self.data) // _value_size(self.kind)

    @property
    def numbers(self) -> list[Any]:
        """The values; of a fraction, both parts."""
        return list(np.frombuffer(self.data, "<" + UNITS[self.kind]).tolist())

    def stored(self, order: str) -> bytes:
        """The value in a file's byte order."""
        return _swap_byte_order(self.data, self.kind, order)


@dataclass(frozen=True, eq=False)
class Directory:
    """A page, or a group of tags."""

    tags: dict[int, Tag]
    children: dict[int, tuple["Directory", ...]] = field(default_factory=dict)
    segments: Iterable[bytes | memoryview] = ()
    """A page's strips or tiles, as they are encoded."""
    offset: int = 0
    """Where in its file it lay, which names it."""
    link: int = 0
    """Where in its file the pointer to the next one lay."""

    def number(self, code: int, default: int = 0) -> int:
        """A tag's first value."""
        return int(self.tags[code].numbers[0]) if self.data(code) else default

    def data(self, code: int) -> bytes | None:
        """A tag's bytes."""
        return self.tags[code].data if code in self.tags else None

    @property
    def segment_tags(self) -> tuple[int, int]:
        """The tags that say where the segments lie."""
        return TILES if TILES[0] in self.tags else STRIPS

    def extents(self) -> list[tuple[int, int]]:
        """The offset and length of each segment, in the file that it was read from."""
        if not all(code in self.tags for code in self.segment_tags):
            return []
        return list(zip(*(self.tags[code].numbers for code in self.segment_tags), strict=False))


@dataclass(frozen=True, eq=False)
class Tree:
    """A whole file's directories."""

    chain: Sequence[Directory]
    order: str = "<"
    big: bool = False
    damaged: tuple[int, ...] = ()
    """The tags that could not be read."""

    def pages(self) -> Iterator[Directory]:
        """Each directory of the chain, followed by the pages that hang on it."""

        def family(page: Directory) -> Iterator[Directory]:
            yield page
            for child in page.children.get(SUB_IFDS, ()):
                yield from family(child)

        for page in self.chain:
            yield from family(page)


def _value_size(kind: int) -> int:
    return int(UNITS[kind][1]) * (2 if kind in FRACTION_TYPES else 1)


def _swap_byte_order(data: bytes, kind: int, order: str) -> bytes:
    return data if order == "<" else np.frombuffer(data, UNITS[kind]).byteswap().tobytes()


def _field_structs(order: str, big: bool) -> tuple[struct.Struct, struct.Struct, struct.Struct]:
    """The forms of a directory's length, of an entry, and of an offset."""
    length, entry, offset = ("Q", "HHQ8s", "Q") if big else ("H", "HHI4s", "I")
    return (
        struct.Struct(order + length),
        struct.Struct(order + entry),
        struct.Struct(order + offset),
    )


class _Reader:
    def __init__(self, file: IO[bytes], order: str, big: bool) -> None:
        self._file, self._order, self._end = file, order, file.seek(0, 2)
        self._length, self._entry, self._offset = _field_structs(order, big)
        self._seen: set[int] = set()
        self._values: dict[tuple[int, int], bytes] = {}  # pages may share a value
        self._budget = 4 * self._end  # bytes; a damaged file's values may all overlap
        self.damaged: list[int] = []

    def _read(self, at: int, size: int) -> bytes:
        if at < 0 or at + size > self._end or size > self._budget:
            raise EOFError("a tag runs past the end of the file")
        self._budget -= size
        self._file.seek(at)
        return self._file.read(size)

    def _tag(self, at: int, code: int, kind: int, count: int, inline: bytes) -> Tag:
        size = count * _value_size(kind)
        if size <= len(inline):
            at, data = at + self._entry.size - len(inline), inline[:size]
        else:
            (at,) = self._offset.unpack(inline)
            if (at, size) not in self._values:
                self._values[at, size] = self._read(at, size)
            data = self._values[at, size]
        kind = UNDEFINED if code == IPTC_TAG else kind  # bytes, though often declared as numbers
        return Tag(kind, _swap_byte_order(data, kind, self._order), at)

    def directory(self, offset: int, depth: int) -> Directory:
        if offset in self._seen or depth > MAX_DEPTH:
            raise EOFError("the directories form a loop")
        self._seen.add(offset)
        (count,) = self._length.unpack(self._read(offset, self._length.size))
        start, tags, children = offset + self._length.size, {}, {}
        entries = self._read(start, count * self._entry.size)
        for index, (code, *entry) in enumerate(self._entry.iter_unpack(entries)):
            try:
                tag = self._tag(start + index * self._entry.size, code, *entry)
                if code not in POINTER_TAGS:
                    tags[code] = tag
                elif found := self._children(code, tag, depth + 1):
                    children[code] = found
            except (EOFError, KeyError):
                self.damaged.append(code)
        return Directory(tags, children, (), offset, start + len(entries))

    def _children(self, code: int, tag: Tag, depth: int) -> tuple[Directory, ...]:
        offsets = [int(at) for at in tag.numbers if at]
        found = [self.directory(at, depth) for at in offsets]
        if code == SUB_IFDS and found:  # some writers name only the first, and chain the rest
            found += self.following(found[-1], depth)
        return tuple(found)

    def pointer(self, at: int) -> int:
        return int(self._offset.unpack(self._read(at, self._offset.size))[0])

    def following(self, directory: Directory, depth: int) -> list[Directory]:
        found = []
        try:
            while at := self.pointer(directory.link):
                found.append(directory := self.directory(at, depth))
        except EOFError:
            self.damaged.append(LINK)
        return found


def read_tree(file: IO[bytes]) -> Tree:
    """Read every directory, and no segment. Raises `EOFError` unless the first one is sound."""
    file.seek(0)
    head = file.read(4)
    if len(head) < 4 or head[:2] not in (b"II", b"MM"):
        raise EOFError("it has no TIFF header")
    order = "<" if head[:2] == b"II" else ">"
    big = struct.unpack(order + "H", head[2:])[0] == BIG_MAGIC
    reader = _Reader(file, order, big)
    first = reader.directory(reader.pointer(8 if big else 4), 0)
    return Tree([first, *reader.following(first, 0)], order, big, tuple(reader.damaged))


class _Writer:
    def __init__(self, file: IO[bytes], tree: Tree) -> None:
        self._file, self._order, self._big = file, tree.order, tree.big
        self._length, self._entry, self._offset = _field_structs(tree.order, tree.big)
        groups = [c for page in tree.pages() for c in page.children.get(EXIF_IFD, ())]
        pins = {tag.at: tag for group in groups for tag in group.tags.values() if tag.pinned}
        self._pins = sorted(pins.values(), key=lambda tag: tag.at)
        self._written: dict[bytes, int] = {}
        self._extents: dict[int, dict[int, Tag]] = {}

    def put(self, data: bytes | memoryview, align: int = 2) -> int:
        """Append, leaving pinned values their places."""
        while self._pins and self._file.tell() + len(data) + align > self._pins[0].at:
            self._put_pin()
        self._file.write(b"\0" * (-self._file.tell() % align))
        at = self._file.tell()
        self._file.write(data)
        return at

    def _put_pin(self) -> None:
        tag = self._pins.pop(0)
        self._file.write(bytes(max(tag.at - self._file.tell(), 0)))
        self._written[tag.stored(self._order)] = self._file.tell()
        self._file.write(tag.stored(self._order))

    def _offsets(self, values: Sequence[int]) -> Tag:
        return Tag.of(LONG8 if self._big else LONG, values)

    def segments(self, pages: Iterable[Directory]) -> None:
        """All pixels come first and back to back, as ImageJ expects."""
        for page in pages:
            extents = [(self.put(it, 1) if len(it) else 0, len(it)) for it in page.segments]
            columns = map(self._offsets, zip(*extents, strict=True))
            self._extents[id(page)] = dict(zip(page.segment_tags, columns, strict=False))
        while self._pins:
            self._put_pin()

    def chain(self, directories: Sequence[Directory]) -> list[int]:
        """Write linked directories, and say where they lie."""
        offsets, link = [], 0
        for directory in directories:
            block = self._block(directory)
            offsets.append(at := self.put(block + bytes(self._offset.size)))
            if link:
                self.point(link, at)
            link = at + len(block)
        return offsets

    def point(self, link: int, at: int) -> None:
        self._file.seek(link)
        self._file.write(self._offset.pack(at))
        self._file.seek(0, 2)

    def _block(self, directory: Directory) -> bytes:
        tags = directory.tags | self._extents.get(id(directory), {})
        tags |= {code: self._offsets(self.chain(it)) for code, it in directory.children.items()}
        entries = [self._length.pack(len(tags))]
        for code, tag in sorted(tags.items()):
            if len(value := tag.stored(self._order)) > self._offset.size:
                at = self._written[value] if tag.pinned and value in self._written else None
                value = self._offset.pack(at or self.put(value))
            entries.append(self._entry.pack(code, tag.kind, tag.count, value))
        return b"".join(entries)


def write_tree(file: IO[bytes], tree: Tree, gap: int = 0) -> None:
    """Write a whole file, with ``gap`` zero bytes after its header.

    Segments are taken one at a time, so they may be made on the way.
    """
    magic = struct.pack(tree.order + "HHH", BIG_MAGIC, 8, 0) if tree.big else None
    head = (b"II" if tree.order == "<" else b"MM") + (magic or struct.pack(tree.order + "H", 42))
    file.write(head + bytes(len(head) + gap))
    writer = _Writer(file, tree)
    writer.segments(tree.pages())
    writer.point(len(head), writer.chain(tree.chain)[0])
