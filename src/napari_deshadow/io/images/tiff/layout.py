"""All of a TIFF file but the pixels being worked on: its tags, other pages, masks and overviews."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import IO, Any

from ..tags.directories import SUB_IFDS, TILES, Directory, Tree

WIDTH, HEIGHT, PHOTOMETRIC = 256, 257, 262
SUBFILE_TYPE, OLD_SUBFILE_TYPE = 254, 255
REDUCED, MASK = 1, 4  # flags of the first; the second is also a photometric
COG_MARK = b"LAYOUT=IFDS_BEFORE_DATA"
COG_HEAD = 512  # bytes


@dataclass(frozen=True, eq=False)
class Layout:
    """A file's structure. Pages are named by the offsets of their directories."""

    tree: Tree
    """Pages that an export may have to copy hold their segments."""
    frames: int
    overviews: dict[int, list[int]]
    """Each page's overviews and previews."""
    cloud_optimised: bool

    @cached_property
    def pages(self) -> dict[int, Directory]:
        """Every page, by name."""
        return {page.offset: page for page in self.tree.pages()}


@dataclass(frozen=True, eq=False)
class Placement:
    """Where in a layout some pixels belong, and how they are stored there."""

    layout: Layout
    pages: tuple[int, ...]
    series: tuple[int, ...]
    """The pages that readers expect to be encoded as these are."""
    shape: tuple[int, ...]
    """Of the pixels as they were read, with their bands last, before any turn."""
    dtype: Any
    """The type that new pixels must have, if other pages or a description depend on it."""
    band_axis: int | None
    """Where the file has the bands."""
    page_shape: tuple[int, ...]
    is_converted: bool = True
    """Palettes and the like were turned into plain values."""
    description: str | None = None
    """Says which axis holds the bands, if the file did not."""
    exif: bytes | None = None
    """The EXIF data that was gathered from the page's tags."""
    is_capped: bool = False
    """The colours are premultiplied, and none exceeds its alpha."""


def size_of(page: Directory) -> tuple[int, int]:
    """A page's height and width."""
    return page.number(HEIGHT), page.number(WIDTH)


def is_mask(page: Directory) -> bool:
    """Whether a page says which pixels of another hold data."""
    return bool(page.number(SUBFILE_TYPE) & MASK) or page.number(PHOTOMETRIC) == MASK


def is_reduced(page: Directory) -> bool:
    """Whether a page is a smaller copy of another."""
    return bool(page.number(SUBFILE_TYPE) & REDUCED) or page.number(OLD_SUBFILE_TYPE) == 2


def _is_smaller_version(small: Directory, large: Directory) -> bool:
    (height, width), (rows, columns) = size_of(small), size_of(large)
    return height <= rows and abs(height * columns - width * rows) <= rows + columns


def find_overviews(tree: Tree, originals: set[int], apart: set[int]) -> dict[int, list[int]]:
    """Give each reduced page to the nearest earlier original of its shape."""
    pages, overviews = list(tree.pages()), dict[int, list[int]]()
    earlier, later = list[Directory](), [page for page in pages if page.offset in originals]
    for page in pages:
        if page.offset in originals:
            earlier.append(page)
        elif is_reduced(page) and not is_mask(page) and page.offset not in apart:
            owner = next((it for it in reversed(earlier) if _is_smaller_version(page, it)), None)
            owner = owner or (earlier[-1] if earlier else later[0])
            overviews.setdefault(owner.offset, []).append(page.offset)
    return overviews


def find_mask(tree: Tree, page: int, originals: set[int]) -> Directory | None:
    """The mask that follows a page."""
    owner = None
    for other in tree.pages():
        if other.offset in originals:
            owner = other
        elif owner and owner.offset == page and is_mask(other) and size_of(other) == size_of(owner):
            return other
    return None


def is_cloud_optimised(file: IO[bytes], tree: Tree) -> bool:
    """GDAL marks its own. Others have tiles and overviews, and every directory before them."""
    file.seek(0)
    if COG_MARK in file.read(COG_HEAD):
        return True
    first, *rest = tree.chain
    if not rest or TILES[0] not in first.tags or not all(is_reduced(p) or is_mask(p) for p in rest):
        return False
    starts = [at for page in tree.chain for at, size in page.extents() if size]
    return max(page.offset for page in tree.chain) < min(starts, default=0)


def replace_pages(tree: Tree, changed: dict[int, Directory]) -> Tree:
    """The tree with some pages in place of their namesakes."""

    def renew(old: Directory) -> Directory:
        page = changed.get(old.offset, old)
        below = tuple(map(renew, old.children.get(SUB_IFDS, ())))
        return replace(page, children=page.children | ({SUB_IFDS: below} if below else {}))

    return replace(tree, chain=[renew(page) for page in tree.chain])


def load_segments(file: IO[bytes], tree: Tree, but: set[int]) -> Tree:
    """Load the pages' encoded pixels, so that an export does not depend on the file."""
    end, known, loaded = file.seek(0, 2), dict[tuple[int, int], bytes](), {}
    budget = 2 * end  # bytes; tiles may be shared, but a damaged file's may all overlap
    for page in tree.pages():
        if any(at + size > end for at, size in page.extents() if size):
            raise EOFError("the pixel data runs past the end of the file")
        if page.offset in but:
            continue
        for at, size in {it for it in page.extents() if it not in known}:
            if (budget := budget - size) < 0:
                raise EOFError("its pages overlap")
            file.seek(at)
            known[at, size] = file.read(size)
        loaded[page.offset] = replace(page, segments=[known[it] for it in page.extents()])
    return replace_pages(tree, loaded)
