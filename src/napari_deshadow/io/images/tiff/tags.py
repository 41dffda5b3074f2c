"""Between the tags of a TIFF page and `Metadata`."""

import json
import re
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from ..metadata import Extra, Metadata
from ..sidecars import STATISTICS
from ..tags import exif as exifs
from ..tags.blocks import from_blocks
from ..tags.directories import (
    ASCII,
    BYTE,
    EXIF_IFD,
    GPS_IFD,
    IPTC_TAG,
    RATIONAL,
    SHORT,
    UNDEFINED,
    Directory,
    Tag,
)
from ..tags.exif import DESCRIPTION, ORIENTATION_TAG, RESOLUTION_TAGS, SOFTWARE, TEXT_TAGS
from ..tags.photoshop import join_resources
from ..tags.xmp import with_orientation
from .coding import BITS, CODING_TAGS, EXTRA_SAMPLES, PHOTOMETRIC, PLANAR, Photometric
from .layout import OLD_SUBFILE_TYPE, SUBFILE_TYPE

XMP_TAG, PHOTOSHOP_TAG, ICC_TAG, GDAL_TAG, NODATA_TAG = 700, 34377, 34675, 42112, 42113
BLOCK_TAGS = (XMP_TAG, IPTC_TAG, PHOTOSHOP_TAG, ICC_TAG)
PLACEMENT_TAGS = (33550, 33922, 34264, 50844)  # pixel scale, tie points, transform, and RPCs
GEO_TAGS = (*PLACEMENT_TAGS, 34735, 34736, 34737, GDAL_TAG, NODATA_TAG)  # with the key tables
SAMPLE_FORMAT = 339
IMAGEJ_TAGS = (50838, 50839)
# These hold offsets into the old file, or a copy of the old pixels.
STALE_TAGS = {
    288: "", 289: "", 37724: "Photoshop's layers", 34412: "the Zeiss LSM data",
    33560: "the Olympus SIS data", 52545: "the content credentials",
    **dict.fromkeys(range(33628, 33632), "the MetaMorph data"),
    **dict.fromkeys((65420, 65426, 65432), "the Hamamatsu NDPI index"),
}  # fmt: skip
ROUTINE_TAGS = (
    SUBFILE_TYPE,
    OLD_SUBFILE_TYPE,
    ORIENTATION_TAG,
    DESCRIPTION,
    SOFTWARE,
    280,
    281,
    297,
    340,
    341,
)
KNOWN_TAGS = {
    *CODING_TAGS, *BLOCK_TAGS, *GEO_TAGS, *IMAGEJ_TAGS, *STALE_TAGS, *ROUTINE_TAGS, *TEXT_TAGS,
    *RESOLUTION_TAGS,
}  # fmt: skip
SHAPED = (b'{"shape"', b"shape=")  # how tifffile's descriptions begin
DESCRIPTIONS = {
    b"ImageJ=": "the ImageJ calibration",
    **dict.fromkeys((b"<?xml", b"<OME"), "the OME metadata"),
    **dict.fromkeys(SHAPED, ""),
}
PER_INCH = {2: 1.0, 3: 2.54}  # by resolution unit
PREMULTIPLIED, ALPHA = 1, 2
LAYOUT = "layout"
"""The key of the extras that are kept as long as the pixels go back into their layout."""


def _description_label(page: Directory) -> str | None:
    """What a description is called, if it is one for programs."""
    text = (page.data(DESCRIPTION) or b"").lstrip()
    return next((label for start, label in DESCRIPTIONS.items() if text.startswith(start)), None)


def _dpi(page: Directory) -> tuple[float, float] | None:
    parts = [page.tags[code].numbers if code in page.tags else [] for code in RESOLUTION_TAGS[:2]]
    per_inch = PER_INCH.get(page.number(RESOLUTION_TAGS[2], 2))
    if not per_inch or not all(len(it) == 2 and all(it) for it in parts):
        return None
    across, down = (top / bottom for top, bottom in parts)
    return None if (across, down) == (1, 1) else (across * per_inch, down * per_inch)


def _geo_value(tag: Tag) -> Any:
    if tag.kind == ASCII:
        return STATISTICS.sub(b"", tag.data).rstrip(b"\0").decode(errors="surrogateescape")
    return tuple(tag.numbers)


def _nodata(text: Any) -> float | None:
    try:
        return float(str(text).replace(",", "."))
    except ValueError:
        return None


def read_tags(page: Directory, order: str, name: Path) -> Metadata:
    """What one page's tags say."""
    values = {code: _geo_value(tag) for code, tag in page.tags.items() if code in GEO_TAGS}
    geo = tuple(
        (code, page.tags[code].kind, len(value) + isinstance(value, str), value)
        for code, value in values.items()
    )
    exif, no_note = exifs.exif_of_page(page, order, caption=_description_label(page) is None)
    turn = 1 if geo else page.number(ORIENTATION_TAG, 1)  # map tools ignore it
    xmp, photoshop, iptc = map(page.data, (XMP_TAG, PHOTOSHOP_TAG, IPTC_TAG))
    found = from_blocks(name, exif, xmp, photoshop, iptc, turn=turn if turn in range(1, 9) else 1)
    others = ", ".join(str(code) for code in page.tags if code not in KNOWN_TAGS)
    labels = [
        _description_label(page),
        "the maker note" * no_note,
        others and f"the TIFF tags {others}",
    ]
    extras = [Extra(label, LAYOUT) for label in labels if label]
    extras += [Extra(STALE_TAGS[code]) for code in page.tags if code in STALE_TAGS]
    nodata = _nodata(values.get(NODATA_TAG))
    bits = page.number(BITS)
    packed = (
        bits > 1
        and bits % 8
        and page.number(SAMPLE_FORMAT, 1) == 1
        and page.number(PHOTOMETRIC) != Photometric.PALETTE
    )
    return replace(
        found,
        icc=page.data(ICC_TAG),
        dpi=_dpi(page),
        geo_tags=geo,
        value_range=(0, 2**bits - 1) if packed else None,
        nodata=None if nodata is None or np.isnan(nodata) else nodata,
        extras=tuple(extras),
    )


def without_tags(page: Directory, *codes: int) -> Directory:
    """A page without some tags and groups of tags."""
    return replace(
        page,
        tags={code: tag for code, tag in page.tags.items() if code not in codes},
        children={code: group for code, group in page.children.items() if code not in codes},
    )


def with_tags(page: Directory, tags: dict[int, Tag]) -> Directory:
    """A page with more tags, or other values for them."""
    return replace(page, tags=page.tags | tags)


def with_shape_description(page: Directory, shape: tuple[int, ...], axes: str) -> Directory:
    """Bring tifffile's description of a page's array up to date, keeping the user's entries."""
    if not (text := (page.data(DESCRIPTION) or b"").rstrip(b"\0")).startswith(SHAPED):
        return page
    try:
        said = json.loads(text)
    except ValueError:
        said = {}
    said |= {"shape": shape} | ({"axes": axes} if "axes" in said else {})
    return with_tags(page, {DESCRIPTION: Tag.of(ASCII, json.dumps(said))})


def with_interleaved_bands(page: Directory) -> Directory:
    """A page that is to store each pixel's bands together, unless OME metadata says otherwise."""
    return page if _description_label(page) else without_tags(page, PLANAR)


def with_upright_orientation(page: Directory, orientation: int) -> Directory:
    """A page's tags, once its pixels are upright."""
    page = with_tags(page, {ORIENTATION_TAG: Tag.of(SHORT, [1])})
    if orientation < 5:
        return page
    groups = tuple(with_tags(it, exifs.turned_tags(it)) for it in page.children.get(EXIF_IFD, ()))
    page = replace(page, children=page.children | ({EXIF_IFD: groups} if groups else {}))
    return with_tags(page, exifs.turned_tags(page))


def with_exif(page: Directory, exif: bytes | None) -> Directory:
    """A page with other EXIF data."""
    caption = [DESCRIPTION] * (_description_label(page) is None)
    page = without_tags(page, *TEXT_TAGS, *caption, EXIF_IFD, GPS_IFD)
    if not exif:
        return page
    unfit = (*CODING_TAGS, *BLOCK_TAGS, SUBFILE_TYPE, OLD_SUBFILE_TYPE, ORIENTATION_TAG, *page.tags)
    given = without_tags(exifs.exif_tree(exif).chain[0], *unfit)
    groups = {code: it for code, it in given.children.items() if code in (EXIF_IFD, GPS_IFD)}
    return replace(with_tags(page, given.tags), children=page.children | groups)


def _geo_tags(metadata: Metadata) -> dict[int, Tag]:
    tags, written = {}, None
    for code, kind, _, value in metadata.geo_tags:
        written = _nodata(value) if code == NODATA_TAG else written
        is_text = isinstance(value, str)
        tags[code] = Tag.of(kind, value.encode(errors="surrogateescape") if is_text else value)
    if metadata.nodata is not None and metadata.nodata != written:
        tags[NODATA_TAG] = Tag.of(ASCII, repr(float(metadata.nodata)).removesuffix(".0"))
    return tags


def with_metadata(page: Directory, metadata: Metadata) -> Directory:
    """A page whose tags say what the metadata does, but for EXIF and alpha."""
    orientation = page.number(ORIENTATION_TAG, 1)
    blocks = {
        XMP_TAG: (BYTE, metadata.xmp and with_orientation(metadata.xmp, orientation)),
        IPTC_TAG: (UNDEFINED, metadata.iptc),
        PHOTOSHOP_TAG: (
            BYTE,
            metadata.photoshop and join_resources(metadata.iptc, metadata.photoshop),
        ),
        ICC_TAG: (UNDEFINED, metadata.icc),
    }
    tags = {code: Tag(kind, data) for code, (kind, data) in blocks.items() if data}
    page = with_tags(without_tags(page, *blocks, *GEO_TAGS), tags | _geo_tags(metadata))
    dpi, own = metadata.dpi, _dpi(page)
    if dpi and min(dpi) > 0 and own not in (dpi, dpi[::-1]):
        scale = 10_000 if max(dpi) < 400_000 else 1
        dots = [Tag.of(RATIONAL, [round(it * scale), scale]) for it in dpi]
        return with_tags(page, dict(zip(RESOLUTION_TAGS, [*dots, Tag.of(SHORT, [2])], strict=True)))
    return without_tags(page, *RESOLUTION_TAGS) if own and not dpi else page


def with_alpha(page: Directory, metadata: Metadata) -> Directory:
    """A page whose last band is tagged as alpha or as data, as the metadata says."""
    if not page.data(EXTRA_SAMPLES):
        return page
    last = (PREMULTIPLIED if metadata.premultiplied else ALPHA) if metadata.alpha else 0
    return with_tags(
        page, {EXTRA_SAMPLES: Tag.of(SHORT, [*page.tags[EXTRA_SAMPLES].numbers[:-1], last])}
    )


def with_ome_file_name(page: Directory, name: str) -> Directory:
    """OME metadata names its own file. Left so, it would lead readers to the old pixels."""
    text = page.data(DESCRIPTION) or b""
    if not (own := re.search(rb'<(?:\w+:)?OME\s[^>]*?\bUUID="([^"]+)"', text)):
        return page
    pattern = rb'(?<=FileName=")[^"]*(?="\s*>\s*%s\s*<)' % re.escape(own[1])
    text = re.sub(pattern, lambda _: escape(name).encode(errors="replace"), text)
    return with_tags(page, {DESCRIPTION: Tag(ASCII, text)})
