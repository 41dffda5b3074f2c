"""Read and write the image file directories (IFDs) of TIFF files, EXIF data and MPO indexes.

A directory is a table of tags. A file is a chain of directories, one for each page, and some tags
point to child directories, such as the one with the GPS data. Here, values stay bytes, so that no
text is decoded and no type changes. A page's strips or tiles are *segments*, and stay encoded.

No library is used, because a result must keep every tag of its source exactly:

- tifffile does not write the EXIF and GPS directories.
- Pillow converts values to Python objects, and lays them out anew. That breaks maker notes, which
  contain file offsets: https://github.com/python-pillow/Pillow/issues/7545
- tifftools keeps all directories. But it also moves maker notes, and it copies segments from an
  existing file, whereas a survey's tiles are made while the result is written.
- The bindings of Exiv2 are under the GPL, and this package is under the BSD licence.

References
----------
Adobe, "TIFF Revision 6.0" (1992), section 2. BigTIFF is the same with 64-bit offsets and counts.
"""

import io
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np

# The numbers of TIFF's field types.
BYTE = 1
ASCII = 2
SHORT = 3
LONG = 4
RATIONAL = 5
UNDEFINED = 7
SIGNED_RATIONAL = 10
LONG8 = 16
FIELD_DTYPES = {
    1: "u1", 2: "u1", 3: "u2", 4: "u4", 5: "u4", 6: "i1", 7: "u1", 8: "i2", 9: "i4", 10: "i4",
    11: "f4", 12: "f8", 13: "u4", 16: "u8", 17: "i8", 18: "u8", 129: "u1",
}  # fmt: skip
"""The NumPy dtype of each field type. Type 129 is the UTF-8 text of EXIF 3.0."""
FRACTION_TYPES = (RATIONAL, SIGNED_RATIONAL)
"""The field types in which each value is two numbers: a numerator and a denominator."""

# The codes of the tags that point to child directories.
SUB_IFDS = 330
GLOBAL_PARAMETERS_IFD = 400
EXIF_IFD = 34665
GPS_IFD = 34853
INTEROPERABILITY_IFD = 40965
POINTER_TAGS = (SUB_IFDS, GLOBAL_PARAMETERS_IFD, EXIF_IFD, GPS_IFD, INTEROPERABILITY_IFD)

STRIPS = (273, 279)
"""The codes of StripOffsets and StripByteCounts."""
TILES = (324, 325)
"""The codes of TileOffsets and TileByteCounts."""
IPTC_TAG = 33723
LINK = 0
"""In `Tree.damaged`, this stands for a broken pointer to the next directory."""

# The version numbers in a file's header.
CLASSIC_MAGIC = 42
BIG_MAGIC = 43

MAX_DEPTH = 4
"""The most levels of child directories that are followed."""


@dataclass(frozen=True)
class Tag:
    """The value of one tag. Its code is its key in `Directory.tags`."""

    kind: int
    """The field type, such as `SHORT`."""
    data: bytes
    """The value. It is little-endian, whatever the file's byte order is."""
    offset: int = field(default=0, compare=False)
    """The position of the value in the file that it was read from, in bytes."""
    pinned: bool = field(default=False, compare=False)
    """Whether the value contains file offsets, so that it must be written at `offset` again."""

    @classmethod
    def of(cls, kind: int, value: Any) -> "Tag":
        """Make a tag of a field type from text, bytes or a sequence of numbers."""
        if isinstance(value, str):
            value = value.encode()
        if not isinstance(value, bytes):
            return cls(kind, np.array(value, "<" + FIELD_DTYPES[kind]).tobytes())
        if kind == ASCII and not value.endswith(b"\0"):
            value += b"\0"
        return cls(kind, value)

    @property
    def count(self) -> int:
        """The number of values."""
        return len(self.data) // _value_size(self.kind)

    @property
    def numbers(self) -> list[Any]:
        """The values. Each fraction gives its numerator and then its denominator."""
        return list(np.frombuffer(self.data, "<" + FIELD_DTYPES[self.kind]).tolist())

    def in_byte_order(self, order: str) -> bytes:
        """Return the value's bytes for a file whose byte order is "<" or ">"."""
        return _swap_byte_order(self.data, self.kind, order)


@dataclass(frozen=True, eq=False)
class Directory:
    """One IFD: a page, or a group of tags such as the GPS data."""

    tags: dict[int, Tag]
    """The tags by their codes, except for those that point to `children`."""
    children: dict[int, tuple["Directory", ...]] = field(default_factory=dict)
    """The child directories, by the code of the tag that points to them."""
    segments: Iterable[bytes | memoryview] = ()
    """A page's encoded strips or tiles. `read_tree` leaves this empty."""
    offset: int = 0
    """Its position in the file that it was read from, in bytes. This also identifies the page."""
    link: int = 0
    """The position in that file of its pointer to the next directory."""

    def number(self, code: int, default: int = 0) -> int:
        """Return a tag's first value, or ``default`` if the tag is missing or empty."""
        return int(self.tags[code].numbers[0]) if self.data(code) else default

    def data(self, code: int) -> bytes | None:
        """Return a tag's bytes, or None if the tag is missing."""
        return self.tags[code].data if code in self.tags else None

    @property
    def segment_tags(self) -> tuple[int, int]:
        """The codes of the tags with the segments' offsets and lengths: `TILES` or `STRIPS`."""
        return TILES if TILES[0] in self.tags else STRIPS

    def extents(self) -> list[tuple[int, int]]:
        """Return the offset and the length of each segment, in the file that it was read from."""
        offsets_code, lengths_code = self.segment_tags
        if offsets_code not in self.tags or lengths_code not in self.tags:
            return []
        offsets = self.tags[offsets_code].numbers
        lengths = self.tags[lengths_code].numbers
        return list(zip(offsets, lengths, strict=False))


@dataclass(frozen=True, eq=False)
class Tree:
    """All the directories of one file."""

    chain: Sequence[Directory]
    """The top-level directories, in order."""
    order: str = "<"
    """The byte order: "<" for little-endian, and ">" for big-endian."""
    big: bool = False
    """Whether the file is a BigTIFF."""
    damaged: tuple[int, ...] = ()
    """The codes of the tags that could not be read, and `LINK` for each broken chain."""

    def pages(self) -> Iterator[Directory]:
        """Yield each directory of the chain, followed by its SubIFDs at any depth."""

        def with_sub_ifds(page: Directory) -> Iterator[Directory]:
            yield page
            for child in page.children.get(SUB_IFDS, ()):
                yield from with_sub_ifds(child)

        for page in self.chain:
            yield from with_sub_ifds(page)


def _value_size(kind: int) -> int:
    """Return the bytes that one value of a field type takes."""
    unit_size = int(FIELD_DTYPES[kind][1])
    return 2 * unit_size if kind in FRACTION_TYPES else unit_size


def _swap_byte_order(data: bytes, kind: int, order: str) -> bytes:
    """Convert values between little-endian and a file's byte order, in either direction."""
    return data if order == "<" else np.frombuffer(data, FIELD_DTYPES[kind]).byteswap().tobytes()


def _field_structs(order: str, big: bool) -> tuple[struct.Struct, struct.Struct, struct.Struct]:
    """Return the binary forms of a directory's number of entries, of an entry, and of a pointer.

    An entry is a tag's code, its field type, its count, and then its value. If the value does not
    fit in the entry, a pointer to it takes its place.
    """
    count, entry, pointer = ("Q", "HHQ8s", "Q") if big else ("H", "HHI4s", "I")
    return (
        struct.Struct(order + count),
        struct.Struct(order + entry),
        struct.Struct(order + pointer),
    )


class _Reader:
    """Reads directories from a file that may be damaged. Its methods then raise `EOFError`."""

    def __init__(self, file: IO[bytes], order: str, big: bool) -> None:
        self._file = file
        self._order = order
        self._file_size = file.seek(0, io.SEEK_END)
        self._count, self._entry, self._pointer = _field_structs(order, big)
        self._visited_offsets: set[int] = set()
        # Pages may share a value, so values are kept by their offset and size.
        self._values: dict[tuple[int, int], bytes] = {}
        # In a damaged file, every tag may claim to span the whole file. This limits the memory.
        self._bytes_left = 4 * self._file_size
        self.damaged: list[int] = []

    def _read(self, offset: int, size: int) -> bytes:
        if offset < 0 or offset + size > self._file_size or size > self._bytes_left:
            raise EOFError("a tag runs past the end of the file")
        self._bytes_left -= size
        self._file.seek(offset)
        return self._file.read(size)

    def _read_tag(self, entry_offset: int, code: int, kind: int, count: int, inline: bytes) -> Tag:
        """Read an entry's value. ``inline`` is the entry's last field: the value, or a pointer."""
        size = count * _value_size(kind)
        if size <= len(inline):
            offset = entry_offset + self._entry.size - len(inline)
            data = inline[:size]
        else:
            (offset,) = self._pointer.unpack(inline)
            if (offset, size) not in self._values:
                self._values[offset, size] = self._read(offset, size)
            data = self._values[offset, size]
        if code == IPTC_TAG:
            # IPTC data is often declared as numbers, but its bytes must not be swapped.
            kind = UNDEFINED
        return Tag(kind, _swap_byte_order(data, kind, self._order), offset)

    def read_directory(self, offset: int, depth: int) -> Directory:
        """Read a directory and its children. Unreadable tags are noted in `damaged`."""
        if offset in self._visited_offsets or depth > MAX_DEPTH:
            raise EOFError("the directories form a loop")
        self._visited_offsets.add(offset)
        (entry_count,) = self._count.unpack(self._read(offset, self._count.size))
        start = offset + self._count.size
        entries = self._read(start, entry_count * self._entry.size)
        tags = {}
        children = {}
        for index, (code, kind, count, inline) in enumerate(self._entry.iter_unpack(entries)):
            try:
                tag = self._read_tag(start + index * self._entry.size, code, kind, count, inline)
                if code not in POINTER_TAGS:
                    tags[code] = tag
                elif directories := self._read_children(code, tag, depth + 1):
                    children[code] = directories
            except (EOFError, KeyError):  # A KeyError means an unknown field type.
                self.damaged.append(code)
        return Directory(tags, children, offset=offset, link=start + len(entries))

    def _read_children(self, code: int, tag: Tag, depth: int) -> tuple[Directory, ...]:
        offsets = [int(offset) for offset in tag.numbers if offset]
        children = [self.read_directory(offset, depth) for offset in offsets]
        if code == SUB_IFDS and children:
            # Some programs list only the first SubIFD, and chain the others to it.
            children += self.read_following(children[-1], depth)
        return tuple(children)

    def read_pointer(self, offset: int) -> int:
        return int(self._pointer.unpack(self._read(offset, self._pointer.size))[0])

    def read_following(self, directory: Directory, depth: int) -> list[Directory]:
        """Read the directories that are chained after one, up to any damage."""
        following = []
        try:
            while offset := self.read_pointer(directory.link):
                directory = self.read_directory(offset, depth)
                following.append(directory)
        except EOFError:
            self.damaged.append(LINK)
        return following


def read_tree(file: IO[bytes]) -> Tree:
    """Read all the directories of a TIFF structure, but not its strips or tiles.

    Parameters
    ----------
    file : binary file
        It must be seekable, and begin with the TIFF header.

    Returns
    -------
    Tree
        Damaged tags and later directories are left out, and noted in `Tree.damaged`.

    Raises
    ------
    EOFError
        If the header or the first directory cannot be read.
    """
    file.seek(0)
    head = file.read(4)
    if len(head) < 4 or head[:2] not in (b"II", b"MM"):
        raise EOFError("it has no TIFF header")
    order = "<" if head[:2] == b"II" else ">"
    big = struct.unpack(order + "H", head[2:])[0] == BIG_MAGIC
    reader = _Reader(file, order, big)
    first = reader.read_directory(reader.read_pointer(8 if big else 4), depth=0)
    chain = [first, *reader.read_following(first, depth=0)]
    return Tree(chain, order, big, tuple(reader.damaged))


class _Writer:
    """Appends segments and directories to a file, and keeps pinned values at their offsets."""

    def __init__(self, file: IO[bytes], tree: Tree) -> None:
        self._file = file
        self._order = tree.order
        self._big = tree.big
        self._count, self._entry, self._pointer = _field_structs(tree.order, tree.big)
        pinned: dict[int, Tag] = {}
        for page in tree.pages():
            for exif in page.children.get(EXIF_IFD, ()):
                pinned |= {tag.offset: tag for tag in exif.tags.values() if tag.pinned}
        self._waiting_pins = sorted(pinned.values(), key=lambda tag: tag.offset)
        # The offset at which each pinned value has been written.
        self._written_pins: dict[bytes, int] = {}
        # The tags with the new offsets and lengths of each page's segments, by the page's id().
        self._segment_tags: dict[int, dict[int, Tag]] = {}

    def _append(self, data: bytes | memoryview, align: int = 2) -> int:
        """Append data and return its offset. Pinned values that it would cover come first."""
        while (
            self._waiting_pins
            and self._file.tell() + len(data) + align > self._waiting_pins[0].offset
        ):
            self._write_next_pin()
        self._file.write(b"\0" * (-self._file.tell() % align))
        offset = self._file.tell()
        self._file.write(data)
        return offset

    def _write_next_pin(self) -> None:
        """Pad the file up to the next pinned value's offset, and write the value."""
        tag = self._waiting_pins.pop(0)
        value = tag.in_byte_order(self._order)
        self._file.write(bytes(max(tag.offset - self._file.tell(), 0)))
        self._written_pins[value] = self._file.tell()
        self._file.write(value)

    def _offsets_tag(self, values: Sequence[int]) -> Tag:
        return Tag.of(LONG8 if self._big else LONG, values)

    def write_segments(self, pages: Iterable[Directory]) -> None:
        """Write the segments of all pages back to back, as ImageJ expects."""
        for page in pages:
            offsets = []
            lengths = []
            for segment in page.segments:
                # An empty tile is stored as offset 0 and length 0.
                offsets.append(self._append(segment, align=1) if len(segment) else 0)
                lengths.append(len(segment))
            if offsets:
                offsets_code, lengths_code = page.segment_tags
                self._segment_tags[id(page)] = {
                    offsets_code: self._offsets_tag(offsets),
                    lengths_code: self._offsets_tag(lengths),
                }
        while self._waiting_pins:
            self._write_next_pin()

    def write_chain(self, directories: Sequence[Directory]) -> list[int]:
        """Write directories, each linked to the next, and return their offsets."""
        offsets = []
        previous_link = 0
        for directory in directories:
            table = self._write_values(directory)
            offset = self._append(table + bytes(self._pointer.size))
            if previous_link:
                self.write_pointer(previous_link, offset)
            offsets.append(offset)
            previous_link = offset + len(table)
        return offsets

    def write_pointer(self, position: int, target: int) -> None:
        """Fill in a pointer at an earlier position in the file."""
        self._file.seek(position)
        self._file.write(self._pointer.pack(target))
        self._file.seek(0, io.SEEK_END)

    def _write_values(self, directory: Directory) -> bytes:
        """Write a directory's children and long values, and return its table of entries."""
        tags = directory.tags | self._segment_tags.get(id(directory), {})
        for code, children in directory.children.items():
            tags[code] = self._offsets_tag(self.write_chain(children))
        entries = [self._count.pack(len(tags))]
        for code, tag in sorted(tags.items()):
            value = tag.in_byte_order(self._order)
            if len(value) > self._pointer.size:
                pinned_offset = self._written_pins.get(value) if tag.pinned else None
                value = self._pointer.pack(pinned_offset or self._append(value))
            entries.append(self._entry.pack(code, tag.kind, tag.count, value))
        return b"".join(entries)


def write_tree(file: IO[bytes], tree: Tree, gap: int = 0) -> None:
    """Write a TIFF structure: the header, then all segments, and then the directories.

    Parameters
    ----------
    file : binary file
        It must be empty and seekable.
    tree : Tree
        The directories. Their segments are taken one at a time, so they may be generated on demand.
        The tags with their offsets and lengths are filled in.
    gap : int, optional
        The number of zero bytes to leave after the header.
    """
    header = b"II" if tree.order == "<" else b"MM"
    if tree.big:
        # The version is followed by the size of a pointer, and a reserved field.
        header += struct.pack(tree.order + "HHH", BIG_MAGIC, 8, 0)
    else:
        header += struct.pack(tree.order + "H", CLASSIC_MAGIC)
    # The pointer to the first directory comes next, and is filled in last.
    pointer_size = 8 if tree.big else 4
    file.write(header + bytes(pointer_size + gap))
    writer = _Writer(file, tree)
    writer.write_segments(tree.pages())
    offsets = writer.write_chain(tree.chain)
    writer.write_pointer(len(header), offsets[0])
