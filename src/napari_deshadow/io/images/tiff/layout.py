"""Describe the structure of a TIFF file: its tags, its pages, and their masks and overviews."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import IO, Any

from ..tags.directories import SUB_IFDS, TILES, Directory, Tree

# Tag codes, from TIFF 6.0.
SUBFILE_TYPE = 254
OLD_SUBFILE_TYPE = 255
WIDTH = 256
HEIGHT = 257
PHOTOMETRIC = 262

REDUCED = 1  # the bit of SUBFILE_TYPE that marks an overview
OLD_REDUCED = 2  # the value of OLD_SUBFILE_TYPE that marks one
MASK = 4  # the bit of SUBFILE_TYPE that marks a mask, and also a mask's PHOTOMETRIC value

COG_MARK = b"LAYOUT=IFDS_BEFORE_DATA"  # GDAL writes this near the start of a cloud-optimised file.
COG_MARK_RANGE = 512  # bytes from the start in which it is looked for


@dataclass(frozen=True, eq=False)
class Layout:
    """The structure of one file."""

    tree: Tree
    """All directories. Unless it is streamed, pages that may be copied hold their segments."""
    frames: int
    """The number of photos in the file."""
    overviews: dict[int, list[int]]
    """The ids of each page's overviews, by the page's id. A page that has none may be missing."""
    cloud_optimised: bool
    """Whether the file is in the order of a Cloud Optimized GeoTIFF (COG)."""

    @cached_property
    def pages(self) -> dict[int, Directory]:
        """Every page, by its id."""
        return {page.offset: page for page in self.tree.pages()}


@dataclass(frozen=True, eq=False)
class Placement:
    """Where in a file some pixels were read from, and so how to put new ones back."""

    layout: Layout
    pages: tuple[int, ...]
    """The ids of the pages that hold the pixels."""
    series: tuple[int, ...]
    """The ids of all pages in their series. Readers expect these to be encoded alike."""
    shape: tuple[int, ...]
    """The shape of the pixels as they were read: bands last, and not yet turned upright."""
    dtype: Any
    """The type that new pixels must have, or None if nothing else in the file depends on it."""
    band_axis: int | None
    """The axis on which the file has the bands, if it has several."""
    page_shape: tuple[int, ...]
    """The shape that tifffile gives one page."""
    is_converted: bool = True
    """Whether the pixels went through `to_intensities`, which inverts and applies palettes."""
    description: str | None = None
    """A new ImageDescription that names the band axis, if the file did not name it."""
    exif: bytes | None = None
    """The EXIF data as it was read. The writer compares with it to see if it was changed."""
    is_capped: bool = False
    """Whether the colours are premultiplied, so that none may exceed its alpha."""


def size_of(page: Directory) -> tuple[int, int]:
    """Return a page's height and width."""
    return page.number(HEIGHT), page.number(WIDTH)


def is_mask(page: Directory) -> bool:
    """Tell whether a page is a mask, which says which pixels of another page hold data."""
    return bool(page.number(SUBFILE_TYPE) & MASK) or page.number(PHOTOMETRIC) == MASK


def is_reduced(page: Directory) -> bool:
    """Tell whether a page is tagged as a smaller copy of another."""
    if page.number(SUBFILE_TYPE) & REDUCED:
        return True
    return page.number(OLD_SUBFILE_TYPE) == OLD_REDUCED


def is_picture(page: Directory) -> bool:
    """Tell whether a page is a picture in its own right, and neither a mask nor an overview."""
    return not (is_reduced(page) or is_mask(page))


def _is_smaller_version(small: Directory, large: Directory) -> bool:
    """Tell whether a page is no larger than another, and has its aspect ratio."""
    small_height, small_width = size_of(small)
    height, width = size_of(large)
    # Rounding each small side by up to one pixel changes the cross product by this much.
    tolerance = height + width
    return small_height <= height and abs(small_height * width - small_width * height) <= tolerance


def find_overviews(tree: Tree, originals: set[int], excluded: set[int]) -> dict[int, list[int]]:
    """Assign each reduced page to the full-size page that it shows.

    TIFF does not record this. An overview is taken to belong to the nearest earlier page with its
    aspect ratio, or else to the nearest earlier page, or else to the first one.

    Parameters
    ----------
    tree : Tree
    originals : set of int
        The ids of the pages that hold frames. There must be at least one.
    excluded : set of int
        The ids of reduced pages that are not to be assigned, such as a slide's label.

    Returns
    -------
    dict
        The ids of each page's overviews, by the page's id.
    """
    pages = list(tree.pages())
    full_size = [page for page in pages if page.offset in originals]
    earlier: list[Directory] = []
    overviews: dict[int, list[int]] = {}
    for page in pages:
        if page.offset in originals:
            earlier.append(page)
        elif is_reduced(page) and not is_mask(page) and page.offset not in excluded:
            matching = (other for other in reversed(earlier) if _is_smaller_version(page, other))
            fallback = earlier[-1] if earlier else full_size[0]
            owner = next(matching, fallback)
            overviews.setdefault(owner.offset, []).append(page.offset)
    return overviews


def find_mask(tree: Tree, page_id: int, originals: set[int]) -> Directory | None:
    """Return the mask of a page's size that lies between it and the next of the ``originals``."""
    owner = None
    for page in tree.pages():
        if page.offset in originals:
            owner = page
        elif (
            owner and owner.offset == page_id and is_mask(page) and size_of(page) == size_of(owner)
        ):
            return page
    return None


def is_cloud_optimised(file: IO[bytes], tree: Tree) -> bool:
    """Tell whether a file is a Cloud Optimized GeoTIFF.

    GDAL marks the ones that it writes. Any other counts if it is one tiled picture with overviews
    or masks, and all of its directories come before all of its pixels.
    """
    file.seek(0)
    if COG_MARK in file.read(COG_MARK_RANGE):
        return True
    first, *others = tree.chain
    if not others or TILES[0] not in first.tags or any(is_picture(page) for page in others):
        return False
    segment_offsets = [start for page in tree.chain for start, length in page.extents() if length]
    return max(page.offset for page in tree.chain) < min(segment_offsets, default=0)


def replace_pages(tree: Tree, new_pages: dict[int, Directory]) -> Tree:
    """Return a tree in which some pages, given by their ids, are replaced. SubIFDs count too."""

    def updated(old: Directory) -> Directory:
        page = new_pages.get(old.offset, old)
        children = dict(page.children)
        if sub_pages := old.children.get(SUB_IFDS):
            children[SUB_IFDS] = tuple(updated(sub_page) for sub_page in sub_pages)
        return replace(page, children=children)

    return replace(tree, chain=[updated(page) for page in tree.chain])


def load_segments(file: IO[bytes], tree: Tree, skipped: set[int]) -> Tree:
    """Read the pages' segments into memory, so that they can be copied after the file is gone.

    Parameters
    ----------
    file : binary file
    tree : Tree
        The directories of that file.
    skipped : set of int
        The ids of the pages whose segments are not needed.

    Returns
    -------
    Tree

    Raises
    ------
    EOFError
        If any segment runs past the end, or the segments add up to far more than the file.
    """
    file_size = file.seek(0, 2)
    # Pages may share a segment, which is read once. But in a damaged file all of them may overlap,
    # and without a limit they would fill the memory.
    bytes_left = 2 * file_size
    segments: dict[tuple[int, int], bytes] = {}
    loaded = {}
    for page in tree.pages():
        extents = page.extents()
        if any(start + length > file_size for start, length in extents if length):
            raise EOFError("the pixel data runs past the end of the file")
        if page.offset in skipped:
            continue
        for start, length in extents:
            if (start, length) in segments:
                continue
            bytes_left -= length
            if bytes_left < 0:
                raise EOFError("its pages overlap")
            file.seek(start)
            segments[start, length] = file.read(length)
        loaded[page.offset] = replace(page, segments=[segments[extent] for extent in extents])
    return replace_pages(tree, loaded)
