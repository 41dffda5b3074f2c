"""EXIF data, patched where it lies: maker notes hold offsets, which any move would break."""

from dataclasses import replace
from io import BytesIO

from .directories import EXIF_IFD, GPS_IFD, Directory, Tag, Tree, read_tree, write_tree
from .previews import blank_previews

EXIF_PREFIX = b"Exif\0\0"
ORIENTATION_TAG, MAKER_NOTE, DESCRIPTION = 274, 37500, 270
RESOLUTION_TAGS = (282, 283, 296)
THUMBNAIL_TAGS = (513, 514)  # its offset and its length
# Pairs that trade places in a quarter turn: sizes, resolutions, and the focal plane's.
TRANSPOSED_TAGS = ((256, 257), (282, 283), (40962, 40963), (41486, 41487))
# Make, model, date, artist, copyright, and Windows's rating, title, comment, author and keywords.
TEXT_TAGS = (271, 272, 306, 315, 33432, 18246, 18249, *range(40091, 40096))
SOFTWARE = 305
# These maker notes count their offsets from their own start, so they can be moved.
MOVABLE_NOTES = (
    b"Nikon\0\2",
    b"FUJIFILM",
    b"OLYMPUS\0",
    b"OM SYSTEM\0",
    b"Apple iOS",
    b"PENTAX \0",
)
MAX_PINNED_OFFSET = 1_000_000  # bytes of padding that keeping a maker note in place may cost


def exif_tree(exif: bytes) -> Tree:
    """The directories of EXIF data. Raises `EOFError` if it is damaged."""
    return read_tree(BytesIO(exif.removeprefix(EXIF_PREFIX)))


def turned_tags(directory: Directory) -> dict[int, Tag]:
    """The tags that change when the picture makes a quarter turn."""
    pairs = [pair for pair in TRANSPOSED_TAGS if all(code in directory.tags for code in pair)]
    return {a: directory.tags[b] for pair in pairs for a, b in (pair, pair[::-1])}


def clean_exif(exif: bytes) -> tuple[int, bytes]:
    """The orientation, and the data as it must read once that is applied, with no preview."""
    tree, data = exif_tree(exif), bytearray(blank_previews(exif.removeprefix(EXIF_PREFIX)))
    first, *thumbnails = tree.chain

    def patch(old: Tag, numbers: list[int]) -> None:
        if len(numbers) == len(old.numbers) and max(numbers) < 256 ** (
            len(old.data) // len(numbers)
        ):
            data[old.at : old.at + len(old.data)] = Tag.of(old.kind, numbers).stored(tree.order)

    orientation = first.number(ORIENTATION_TAG, 1)
    if orientation not in range(1, 9):
        orientation = 1
    if orientation > 1:
        patch(first.tags[ORIENTATION_TAG], [1])
    for directory in (first, *first.children.get(EXIF_IFD, ())) if orientation > 4 else ():
        for code, tag in turned_tags(directory).items():
            patch(directory.tags[code], tag.numbers)
    for page in thumbnails:
        data[first.link : first.link + 4] = bytes(4)
        start, length = (page.number(code) for code in THUMBNAIL_TAGS)
        for at, size in sorted([*page.extents(), (start, length)], reverse=True):
            if at > first.link and size > 0:
                is_last = at + size >= len(data)
                data[at : at + size] = b"" if is_last else bytes(size)
    return orientation, EXIF_PREFIX + bytes(data)


def portable(page: Directory) -> Directory:
    """A directory whose maker note has no preview, and keeps its place if it must."""
    for group in page.children.get(EXIF_IFD, ()):
        if note := group.tags.get(MAKER_NOTE):
            pinned = not note.data.startswith(MOVABLE_NOTES)
            note = replace(note, data=blank_previews(note.data), pinned=pinned)
            group = replace(group, tags=group.tags | {MAKER_NOTE: note})
            return replace(page, children=page.children | {EXIF_IFD: (group,)})
    return page


def without_maker_note(page: Directory) -> Directory:
    """A directory with all its other tags."""
    groups = tuple(
        replace(group, tags={code: tag for code, tag in group.tags.items() if code != MAKER_NOTE})
        for group in page.children.get(EXIF_IFD, ())
    )
    return replace(page, children=page.children | ({EXIF_IFD: groups} if groups else {}))


def encode_exif(page: Directory, order: str) -> bytes:
    """EXIF data made of one directory."""
    write_tree(buffer := BytesIO(), Tree([page], order))
    return EXIF_PREFIX + buffer.getvalue()


def exif_of_page(page: Directory, order: str, caption: bool) -> tuple[bytes | None, bool]:
    """The EXIF data among a TIFF page's tags, and whether its maker note had to be left out."""
    codes = (*TEXT_TAGS, *[DESCRIPTION] * caption)
    children = {code: page.children[code] for code in (EXIF_IFD, GPS_IFD) if code in page.children}
    if not children and not any(code in page.tags for code in codes):
        return None, False
    tags = {
        code: page.tags[code] for code in (*codes, SOFTWARE, ORIENTATION_TAG) if code in page.tags
    }
    kept = portable(Directory(tags, children))
    notes = [tag for group in kept.children.get(EXIF_IFD, ()) for tag in group.tags.values()]
    too_far = any(tag.pinned and tag.at > MAX_PINNED_OFFSET for tag in notes)
    return encode_exif(without_maker_note(kept) if too_far else kept, order), too_far
