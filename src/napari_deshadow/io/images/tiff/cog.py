"""Put a GeoTIFF in cloud-optimised order: directories first, then the smallest level's tiles."""

import struct
from collections.abc import Mapping
from dataclasses import replace
from io import BytesIO
from typing import IO

import numpy as np

from ....core.types import Array
from ..tags.directories import LONG, LONG8, Directory, Tag, Tree, write_tree
from .coding import TILE_WIDTH
from .layout import COG_MARK, is_mask, replace_pages, size_of
from .segments import segment_lengths, segments_of

STRUCTURAL_METADATA = (
    COG_MARK + b"\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
FRAME = 4  # bytes before and after each tile


def _levels(tree: Tree, lengths: Mapping[int, Array]) -> list[list[Directory]]:
    """Each page with the mask whose tiles alternate with its own, from the smallest on."""
    levels: dict[object, list[Directory]] = {}
    for page in tree.pages():
        key = size_of(page), page.number(TILE_WIDTH), len(lengths[page.offset])
        paired = is_mask(page) and len(levels.get(key, ())) == 1
        levels.setdefault(key if paired or key not in levels else page.offset, []).append(page)
    return sorted(levels.values(), key=lambda pages: size_of(pages[0]))


def _encode_head(tree: Tree, promises: bytes, extents: Mapping[int, tuple[Array, Array]]) -> bytes:
    """All but the tiles. GDAL expects its promises after the header, and then the first page."""

    def placed(page: Directory) -> Directory:
        found = (Tag.of(LONG8 if tree.big else LONG, it) for it in extents[page.offset])
        return replace(
            page, tags=page.tags | dict(zip(page.segment_tags, found, strict=True)), segments=()
        )

    tree = replace_pages(tree, {page.offset: placed(page) for page in tree.pages()})
    note = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n%s" % (len(promises), promises)
    note += bytes(len(note) % 2)
    header, pointer = (16, "Q") if tree.big else (8, "I")
    entries = len(tree.chain[0].tags) + len(tree.chain[0].children)
    size = 16 + 20 * entries if tree.big else 6 + 12 * entries
    write_tree(buffer := BytesIO(), tree, gap=len(note) + size)
    head = bytearray(buffer.getvalue())
    (first,) = struct.unpack_from(tree.order + pointer, head, header // 2)
    head[header : header + len(note) + size] = note + head[first : first + size]
    struct.pack_into(tree.order + pointer, head, header // 2, header + len(note))
    return bytes(head)


def write_in_cloud_order(file: IO[bytes], tree: Tree) -> None:
    """Write a whole file, whose pages hold their segments."""
    segments = {page.offset: segments_of(page) for page in tree.pages()}
    lengths = {name: segment_lengths(its) for name, its in segments.items()}
    levels = _levels(tree, lengths)
    masked = all(len(pages) == 2 for pages in levels)
    promises = STRUCTURAL_METADATA + b"MASK_INTERLEAVED_WITH_IMAGERY=YES\n" * masked
    extents = {name: (np.zeros_like(it), it) for name, it in lengths.items()}
    start = len(_encode_head(tree, promises, extents))
    for pages in levels:
        own = np.column_stack([lengths[page.offset] for page in pages])
        framed = (own + 2 * FRAME) * (own > 0)
        offsets = (start + FRAME + np.cumsum(framed).reshape(own.shape) - framed) * (own > 0)
        extents |= {it.offset: (offsets[:, n], own[:, n]) for n, it in enumerate(pages)}
        start += int(framed.sum())
    file.write(_encode_head(tree, promises, extents))
    for pages in levels:
        for number in range(len(lengths[pages[0].offset])):
            for data in filter(None, (segments[page.offset][number] for page in pages)):
                trailer = bytes(data[-FRAME:]).rjust(FRAME, b"\0")
                file.writelines([struct.pack("<I", len(data)), data, trailer])
