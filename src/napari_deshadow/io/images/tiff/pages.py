"""Prepare the pages of a TIFF for its result: put in new pixels, and drop outdated tags.

Photos in memory (`writing`) and streamed ones (`streaming`) both go through these functions, so
that their results keep the same tags.
"""

from dataclasses import replace

from ....core.types import Array
from ..tags.directories import Directory, Tree
from ..tags.exif import THUMBNAIL_TAGS, with_portable_maker_note
from . import tags
from .coding import BAND_BY_BAND, COMPRESSION, PLANAR, SAMPLES, Codec, encode_page
from .layout import replace_pages, size_of
from .tiles import with_size


def replace_pixels(
    original: Directory,
    pixels: Array,
    order: str,
    *,
    interleave: bool = False,
    size: tuple[int, int] | None = None,
) -> Directory:
    """Return a page with new pixels, and with a description that is true of them.

    Parameters
    ----------
    original : Directory
        The page whose tags and compression are kept.
    pixels : (H, W) or (H, W, C) array
    order : str
        The file's byte order, ``"<"`` or ``">"``.
    interleave : bool
        Whether a page that was stored band by band may now be stored pixel by pixel.
    size : (int, int), optional
        The page's height and width, if ``pixels`` is only a sample of what it will hold. The tags
        are then right for the whole page, and the caller must supply the segments.

    Returns
    -------
    Directory
    """
    template = original
    if interleave and original.number(PLANAR) == BAND_BY_BAND:
        template = tags.with_interleaved_bands(original)
    page = encode_page(pixels, template, order)
    if size:
        page = with_size(page, size)

    keeps_shape = (
        size_of(page) == size_of(original)
        and page.number(SAMPLES, 1) == original.number(SAMPLES, 1)
        and template.number(PLANAR) == original.number(PLANAR)
    )
    if keeps_shape:
        return page
    return tags.with_shape_description(page, size_of(page) + pixels.shape[2:], "YXS"[: pixels.ndim])


def lost_compression(old: Directory, new: Directory) -> list[str]:
    """Return the words for a warning if a page's compression was not kept, or else nothing."""
    codec = old.number(COMPRESSION, 1)
    if codec == new.number(COMPRESSION, 1):
        return []
    return [f"the {Codec(codec).name} compression (lossless Deflate took its place)"]


def for_new_file(tree: Tree, name: str, lost: list[str]) -> Tree:
    """Return a tree without the tags and pages that are valid only in the file that it came from.

    Parameters
    ----------
    tree : Tree
    name : str
        The name of the new file, which OME metadata must have.
    lost : list of str
        The names of the parts that the user will miss are appended to it.

    Returns
    -------
    Tree
    """
    # These pages point at data that is no segment, and so cannot be copied: a thumbnail, or the
    # JPEG stream of the old TIFF 6.0 scheme.
    dropped = [page for page in tree.chain if THUMBNAIL_TAGS[0] in page.tags]
    if any(page.extents() for page in dropped):
        lost.append("the pages in old-style JPEG")
    tree = replace(tree, chain=[page for page in tree.chain if page not in dropped])

    cleaned = {}
    for page in tree.pages():
        valid_anywhere = tags.without_tags(page, *tags.STALE_TAGS)
        cleaned[page.offset] = with_portable_maker_note(
            tags.with_ome_file_name(valid_anywhere, name)
        )
    return replace_pages(tree, cleaned)
