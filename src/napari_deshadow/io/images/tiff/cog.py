"""Write a TIFF in the order of a Cloud Optimized GeoTIFF (COG), as GDAL does.

All directories come first. The tiles follow, from the smallest overview to the full-size page, so
that a viewer can fetch any part with a few HTTP range requests. The layout is described at
https://gdal.org/drivers/raster/cog.html.
"""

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
"""The text after the header by which GDAL knows the layout."""
MASKS_INTERLEAVED = b"MASK_INTERLEAVED_WITH_IMAGERY=YES\n"
LEADER_BYTES = 4  # before each tile: its length
TRAILER_BYTES = 4  # after each tile: its last bytes again


def _levels(tree: Tree, lengths: Mapping[int, Array]) -> list[list[Directory]]:
    """Group the pages into levels, the smallest first. A level is a page, and perhaps its mask."""
    levels: list[list[Directory]] = []
    first_with_tiling: dict[object, list[Directory]] = {}
    for page in tree.pages():
        tiling = size_of(page), page.number(TILE_WIDTH), len(lengths[page.offset])
        level = first_with_tiling.get(tiling)
        if level is not None and len(level) == 1 and is_mask(page):
            level.append(page)
        else:
            levels.append([page])
            first_with_tiling.setdefault(tiling, levels[-1])
    return sorted(levels, key=lambda level: size_of(level[0]))


def _encode_head(
    tree: Tree, text: bytes, offsets: Mapping[int, Array], lengths: Mapping[int, Array]
) -> bytes:
    """Return all that comes before the tiles: the header, GDAL's ``text``, and the directories."""
    number_type = LONG8 if tree.big else LONG
    pages = {}
    for page in tree.pages():
        offsets_tag, lengths_tag = page.segment_tags
        extents = {
            offsets_tag: Tag.of(number_type, offsets[page.offset]),
            lengths_tag: Tag.of(number_type, lengths[page.offset]),
        }
        pages[page.offset] = replace(page, tags=page.tags | extents, segments=())
    tree = replace_pages(tree, pages)

    text = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n%s" % (len(text), text)
    text += bytes(len(text) % 2)  # A directory must start on an even offset.

    # A directory is a count, its entries, and the offset of the next directory.
    entries = len(tree.chain[0].tags) + len(tree.chain[0].children)
    if tree.big:
        header_size = 16
        pointer_format = tree.order + "Q"
        directory_size = 8 + 20 * entries + 8
    else:
        header_size = 8
        pointer_format = tree.order + "I"
        directory_size = 2 + 12 * entries + 4

    # GDAL expects the first directory right after the text, but `write_tree` puts a directory after
    # its values. So leave a gap, copy the text and that directory into it, and point to the copy.
    gap = len(text) + directory_size
    buffer = BytesIO()
    write_tree(buffer, tree, gap=gap)
    head = bytearray(buffer.getvalue())
    pointer_position = header_size // 2
    (written_at,) = struct.unpack_from(pointer_format, head, pointer_position)
    head[header_size : header_size + gap] = text + head[written_at : written_at + directory_size]
    struct.pack_into(pointer_format, head, pointer_position, header_size + len(text))
    return bytes(head)


def write_in_cloud_order(file: IO[bytes], tree: Tree) -> None:
    """Write a whole file in cloud-optimised order, without seeking.

    Parameters
    ----------
    file : binary file
    tree : Tree
        Every page holds its segments. `LazySegments` are read once each, and one at a time.
    """
    segments = {page.offset: segments_of(page) for page in tree.pages()}
    lengths = {page_id: segment_lengths(segments[page_id]) for page_id in segments}
    levels = _levels(tree, lengths)
    text = STRUCTURAL_METADATA
    if all(len(level) == 2 for level in levels):
        text += MASKS_INTERLEAVED

    # The size of the head does not depend on the offsets in it, so a first pass with zeros gives
    # the position of the first tile.
    offsets = {page_id: np.zeros_like(lengths[page_id]) for page_id in lengths}
    position = len(_encode_head(tree, text, offsets, lengths))
    for level in levels:
        # One row for each tile, and one column for each page: the file's order is row by row.
        tile_bytes = np.column_stack([lengths[page.offset] for page in level])
        is_stored = tile_bytes > 0
        block_bytes = np.where(is_stored, LEADER_BYTES + tile_bytes + TRAILER_BYTES, 0)
        block_starts = position + np.cumsum(block_bytes).reshape(block_bytes.shape) - block_bytes
        tile_starts = np.where(is_stored, block_starts + LEADER_BYTES, 0)
        for column, page in enumerate(level):
            offsets[page.offset] = tile_starts[:, column]
        position += int(block_bytes.sum())

    file.write(_encode_head(tree, text, offsets, lengths))
    for level in levels:
        for number in range(len(lengths[level[0].offset])):
            for page in level:
                if data := segments[page.offset][number]:
                    leader = struct.pack("<I", len(data))
                    trailer = bytes(data[-TRAILER_BYTES:]).rjust(TRAILER_BYTES, b"\0")
                    file.writelines([leader, data, trailer])
