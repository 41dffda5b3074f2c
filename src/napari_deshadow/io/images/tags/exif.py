"""Patch EXIF data in place: reset its orientation, and remove its previews.

A camera's *maker note* is a private block inside the EXIF data. Many makers count its offsets from
the start of the EXIF data, so it breaks if it moves. That is why no library is used here. Pillow
and piexif can only parse the data and write it anew, which moves the maker note; see
https://github.com/python-pillow/Pillow/issues/7545. The bindings of Exiv2 are under the GPL, and
ExifTool is a separate Perl program.
"""

from dataclasses import replace
from io import BytesIO

from .directories import EXIF_IFD, GPS_IFD, Directory, Tag, Tree, read_tree, write_tree
from .previews import blank_previews

EXIF_PREFIX = b"Exif\0\0"
"""This precedes the TIFF header in a JPEG file, and in `Metadata.exif`."""

# The codes of tags.
DESCRIPTION = 270
ORIENTATION_TAG = 274
SOFTWARE = 305
MAKER_NOTE = 37500
RESOLUTION_TAGS = (282, 283, 296)
"""The horizontal resolution, the vertical resolution, and their unit."""
THUMBNAIL_TAGS = (513, 514)
"""The offset and the length of a JPEG thumbnail."""
TRANSPOSED_TAGS = ((256, 257), (282, 283), (40962, 40963), (41486, 41487))
"""The pairs that a quarter turn swaps: TIFF's size and resolution, EXIF's size, and the focal
plane's resolution."""
TEXT_TAGS = (271, 272, 306, 315, 33432, 18246, 18249, *range(40091, 40096))
"""Make, model, date, artist and copyright; and Windows's rating, title, comment, author, keywords
and subject."""

MOVABLE_NOTES = (
    b"Nikon\0\2",
    b"FUJIFILM",
    b"OLYMPUS\0",
    b"OM SYSTEM\0",
    b"Apple iOS",
    b"PENTAX \0",
)
"""The first bytes of the maker notes that count offsets from their own start, and so may move."""
MAX_PINNED_OFFSET = 1_000_000
"""The most padding, in bytes, that is spent on keeping a maker note at its offset."""


def exif_tree(exif: bytes) -> Tree:
    """Return the directories of EXIF data. Raise `EOFError` if it is damaged."""
    return read_tree(BytesIO(exif.removeprefix(EXIF_PREFIX)))


def transposed_tags(directory: Directory) -> dict[int, Tag]:
    """Return the new values of the tags that change when the picture makes a quarter turn."""
    swapped = {}
    for horizontal, vertical in TRANSPOSED_TAGS:
        if horizontal in directory.tags and vertical in directory.tags:
            swapped[horizontal] = directory.tags[vertical]
            swapped[vertical] = directory.tags[horizontal]
    return swapped


def _overwrite_value(data: bytearray, tag: Tag, numbers: list[int], order: str) -> None:
    """Overwrite a tag's value where it lies, provided that the new numbers fit there."""
    if len(numbers) != len(tag.numbers):
        return
    bytes_per_number = len(tag.data) // len(numbers)
    if max(numbers) < 256**bytes_per_number:
        value = Tag.of(tag.kind, numbers).in_byte_order(order)
        data[tag.offset : tag.offset + len(tag.data)] = value


def _erase_thumbnail(data: bytearray, first: Directory, thumbnail: Directory) -> None:
    """Unlink a thumbnail's directory from the first one, and erase its pixels."""
    data[first.link : first.link + 4] = bytes(4)
    offset_code, length_code = THUMBNAIL_TAGS
    jpeg_extent = thumbnail.number(offset_code), thumbnail.number(length_code)
    # Work backwards. Bytes at the very end are cut off, and others become zeros so nothing moves.
    for offset, length in sorted([*thumbnail.extents(), jpeg_extent], reverse=True):
        if offset > first.link and length > 0:
            is_at_end = offset + length >= len(data)
            data[offset : offset + length] = b"" if is_at_end else bytes(length)


def clean_exif(exif: bytes) -> tuple[int, bytes]:
    """Adapt EXIF data to upright pixels, and erase its previews, without moving any other byte.

    Parameters
    ----------
    exif : bytes
        With or without `EXIF_PREFIX`.

    Returns
    -------
    orientation : int
        The orientation that the data stated, 1 to 8. It is 1 if none was, or an invalid one.
    cleaned : bytes
        With the prefix. Its orientation is 1, and after a quarter turn its sides are swapped.

    Raises
    ------
    EOFError
        If the data is damaged.
    """
    tree = exif_tree(exif)
    data = bytearray(blank_previews(exif.removeprefix(EXIF_PREFIX)))
    first, *thumbnails = tree.chain
    orientation = first.number(ORIENTATION_TAG, 1)
    if orientation not in range(1, 9):
        orientation = 1
    if orientation > 1:
        _overwrite_value(data, first.tags[ORIENTATION_TAG], [1], tree.order)
    if orientation > 4:
        for directory in (first, *first.children.get(EXIF_IFD, ())):
            for code, tag in transposed_tags(directory).items():
                _overwrite_value(data, directory.tags[code], tag.numbers, tree.order)
    for thumbnail in thumbnails:
        _erase_thumbnail(data, first, thumbnail)
    return orientation, EXIF_PREFIX + bytes(data)


def with_portable_maker_note(page: Directory) -> Directory:
    """Prepare a page's maker note for a new file: erase its previews, and pin it if it needs that.

    `write_tree` writes a pinned value at the offset that it was read from.
    """
    for exif in page.children.get(EXIF_IFD, ()):
        note = exif.tags.get(MAKER_NOTE)
        if note:
            pinned = not note.data.startswith(MOVABLE_NOTES)
            note = replace(note, data=blank_previews(note.data), pinned=pinned)
            exif = replace(exif, tags=exif.tags | {MAKER_NOTE: note})
            return replace(page, children=page.children | {EXIF_IFD: (exif,)})
    return page


def without_maker_note(page: Directory) -> Directory:
    """Return a page with all its tags but the maker note."""
    directories = []
    for exif in page.children.get(EXIF_IFD, ()):
        tags = {code: tag for code, tag in exif.tags.items() if code != MAKER_NOTE}
        directories.append(replace(exif, tags=tags))
    if not directories:
        return page
    return replace(page, children=page.children | {EXIF_IFD: tuple(directories)})


def encode_exif(page: Directory, order: str) -> bytes:
    """Encode one directory and its children as EXIF data, in the byte order "<" or ">"."""
    buffer = BytesIO()
    write_tree(buffer, Tree([page], order))
    return EXIF_PREFIX + buffer.getvalue()


def exif_of_page(page: Directory, order: str, caption: bool) -> tuple[bytes | None, bool]:
    """Collect the EXIF data among a TIFF page's tags into a block that other formats can hold.

    Parameters
    ----------
    page : Directory
        The page.
    order : str
        Its file's byte order, "<" or ">".
    caption : bool
        Whether the page's description is a caption, and not ImageJ's or OME's description of axes.

    Returns
    -------
    exif : bytes or None
        None if the page has no EXIF data. A software name and an orientation alone do not count.
    lost_maker_note : bool
        Whether the maker note was left out, because it lay beyond `MAX_PINNED_OFFSET`.
    """
    text_codes = (*TEXT_TAGS, DESCRIPTION) if caption else TEXT_TAGS
    children = {code: page.children[code] for code in (EXIF_IFD, GPS_IFD) if code in page.children}
    if not children and not any(code in page.tags for code in text_codes):
        return None, False
    codes = (*text_codes, SOFTWARE, ORIENTATION_TAG)
    tags = {code: page.tags[code] for code in codes if code in page.tags}
    directory = with_portable_maker_note(Directory(tags, children))
    lost_maker_note = any(
        tag.pinned and tag.offset > MAX_PINNED_OFFSET
        for exif in directory.children.get(EXIF_IFD, ())
        for tag in exif.tags.values()
    )
    if lost_maker_note:
        directory = without_maker_note(directory)
    return encode_exif(directory, order), lost_maker_note
