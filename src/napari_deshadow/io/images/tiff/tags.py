"""Read a TIFF page's tags into `Metadata`, and write `Metadata` back into tags.

Pages are immutable, so each function that changes tags returns a new page.
"""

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
from ..tags.blocks import metadata_from_blocks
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
from .coding import BITS, CODING_TAGS, EXTRA_SAMPLES, PLANAR, SAMPLE_FORMAT, Photometric
from .layout import OLD_SUBFILE_TYPE, PHOTOMETRIC, SUBFILE_TYPE

XMP_TAG = 700
PHOTOSHOP_TAG = 34377
ICC_TAG = 34675
GDAL_TAG = 42112  # GDAL's metadata, as XML
NODATA_TAG = 42113  # GDAL's no-data value, as text
BLOCK_TAGS = (XMP_TAG, IPTC_TAG, PHOTOSHOP_TAG, ICC_TAG)  # Each holds a block in another format.
PLACEMENT_TAGS = (33550, 33922, 34264, 50844)  # pixel scale, tie points, transform, and RPCs
GEO_KEY_TAGS = (34735, 34736, 34737)  # the coordinate system
GEO_TAGS = (*PLACEMENT_TAGS, *GEO_KEY_TAGS, GDAL_TAG, NODATA_TAG)
IMAGEJ_TAGS = (50838, 50839)
VALUE_RANGE_TAGS = (280, 281, 340, 341)
PAGE_NUMBER_TAG = 297

STALE_TAGS = {
    288: "",  # FreeOffsets
    289: "",  # FreeByteCounts
    37724: "Photoshop's layers",
    34412: "the Zeiss LSM data",
    33560: "the Olympus SIS data",
    52545: "the content credentials",
    **dict.fromkeys(range(33628, 33632), "the MetaMorph data"),
    **dict.fromkeys((65420, 65426, 65432), "the Hamamatsu NDPI index"),
}
"""Tags that refer to the old file or its pixels, and are dropped, with their names in a warning."""
ROUTINE_TAGS = (
    SUBFILE_TYPE, OLD_SUBFILE_TYPE, ORIENTATION_TAG, DESCRIPTION, SOFTWARE, PAGE_NUMBER_TAG,
    *VALUE_RANGE_TAGS,
)  # fmt: skip
"""Tags whose loss is not worth a warning."""
KNOWN_TAGS = {
    *CODING_TAGS, *BLOCK_TAGS, *GEO_TAGS, *IMAGEJ_TAGS, *STALE_TAGS, *ROUTINE_TAGS, *TEXT_TAGS,
    *RESOLUTION_TAGS,
}  # fmt: skip
"""Any other tag is copied into a TIFF, and is named in a warning if the result is not a TIFF."""

SHAPE_PREFIXES = (b'{"shape"', b"shape=")  # how tifffile's own descriptions begin
DESCRIPTION_LABELS = {
    b"ImageJ=": "the ImageJ calibration",
    b"<?xml": "the OME metadata",
    b"<OME": "the OME metadata",
    **dict.fromkeys(SHAPE_PREFIXES, ""),
}
"""How machine-readable descriptions begin, each with its name for a warning."""

INCH = 2  # a value of ResolutionUnit, and its default
CENTIMETRE = 3
UNITS_PER_INCH = {INCH: 1.0, CENTIMETRE: 2.54}

# The values of EXTRA_SAMPLES.
DATA_BAND = 0
PREMULTIPLIED = 1
ALPHA = 2

LAYOUT_KEY = "layout"
"""The key of the `Extra` parts that survive only if the pixels go back into their own layout."""


def _description_label(page: Directory) -> str | None:
    """Return the label of a machine-readable description, or None for a caption or for no text."""
    text = (page.data(DESCRIPTION) or b"").lstrip()
    for prefix, label in DESCRIPTION_LABELS.items():
        if text.startswith(prefix):
            return label
    return None


def _read_dpi(page: Directory) -> tuple[float, float] | None:
    """Return the horizontal and the vertical dots per inch, if the page has a real resolution."""
    x_tag, y_tag, unit_tag = RESOLUTION_TAGS
    units_per_inch = UNITS_PER_INCH.get(page.number(unit_tag, INCH))
    if units_per_inch is None:
        return None
    resolution = []
    for code in (x_tag, y_tag):
        fraction = page.tags[code].numbers if code in page.tags else []
        if len(fraction) != 2 or not all(fraction):
            return None
        resolution.append(fraction[0] / fraction[1])
    if resolution == [1, 1]:  # Writers put this when they know no resolution.
        return None
    return resolution[0] * units_per_inch, resolution[1] * units_per_inch


def _geo_value(tag: Tag) -> Any:
    """Return a tag's numbers, or its text without GDAL's statistics, which relighting outdates."""
    if tag.kind == ASCII:
        return STATISTICS.sub(b"", tag.data).rstrip(b"\0").decode(errors="surrogateescape")
    return tuple(tag.numbers)


def _parse_nodata(text: Any) -> float | None:
    """Return the number in GDAL's no-data tag, which may have a decimal comma."""
    try:
        return float(str(text).replace(",", "."))
    except ValueError:
        return None


def _packed_range(page: Directory) -> tuple[float, float] | None:
    """Return black and white for unsigned values that do not fill whole bytes, such as 12 bits."""
    bits = page.number(BITS)
    is_unsigned = page.number(SAMPLE_FORMAT, 1) == 1
    if bits > 1 and bits % 8 and is_unsigned and page.number(PHOTOMETRIC) != Photometric.PALETTE:
        return 0, 2**bits - 1
    return None


def _extras(page: Directory, lacks_maker_note: bool) -> tuple[Extra, ...]:
    """Return the parts of a page that only a TIFF can keep, and those that nothing can."""
    extras = []
    if label := _description_label(page):
        extras.append(Extra(label, LAYOUT_KEY))
    if lacks_maker_note:
        extras.append(Extra("the maker note", LAYOUT_KEY))
    if unknown := [str(code) for code in page.tags if code not in KNOWN_TAGS]:
        extras.append(Extra(f"the TIFF tags {', '.join(unknown)}", LAYOUT_KEY))
    extras += [Extra(STALE_TAGS[code]) for code in page.tags if code in STALE_TAGS]
    return tuple(extras)


def read_tags(page: Directory, order: str, name: Path) -> Metadata:
    """Return the metadata in one page's tags.

    Parameters
    ----------
    page : Directory
    order : str
        The byte order of its file, ``"<"`` or ``">"``.
    name : Path
        The file, for messages.

    Returns
    -------
    Metadata
        It does not yet say whether there is alpha. `read_alpha` adds that.
    """
    geo_values = {code: _geo_value(tag) for code, tag in page.tags.items() if code in GEO_TAGS}
    geo_tags = []
    for code, value in geo_values.items():
        count = len(value) + 1 if isinstance(value, str) else len(value)  # Text ends in a zero.
        geo_tags.append((code, page.tags[code].kind, count, value))
    nodata = _parse_nodata(geo_values.get(NODATA_TAG))
    if nodata is not None and np.isnan(nodata):
        nodata = None  # NaN always counts as missing.

    orientation = page.number(ORIENTATION_TAG, 1)
    if geo_tags or orientation not in range(1, 9):  # Map programs ignore the orientation.
        orientation = 1
    has_caption = _description_label(page) is None
    exif, lacks_maker_note = exifs.exif_of_page(page, order, caption=has_caption)
    xmp = page.data(XMP_TAG)
    photoshop = page.data(PHOTOSHOP_TAG)
    iptc = page.data(IPTC_TAG)
    return replace(
        metadata_from_blocks(name, exif, xmp, photoshop, iptc, format_orientation=orientation),
        icc=page.data(ICC_TAG),
        dpi=_read_dpi(page),
        geo_tags=tuple(geo_tags),
        value_range=_packed_range(page),
        nodata=nodata,
        extras=_extras(page, lacks_maker_note),
    )


def without_tags(page: Directory, *codes: int) -> Directory:
    """Return a page without some tags, and without the sub-directories that they point to."""
    return replace(
        page,
        tags={code: tag for code, tag in page.tags.items() if code not in codes},
        children={code: group for code, group in page.children.items() if code not in codes},
    )


def with_tags(page: Directory, tags: dict[int, Tag]) -> Directory:
    """Return a page with some tags added or replaced."""
    return replace(page, tags=page.tags | tags)


def with_description(page: Directory, text: str) -> Directory:
    """Return a page with a new ImageDescription."""
    return with_tags(page, {DESCRIPTION: Tag.of(ASCII, text)})


def with_shape_description(page: Directory, shape: tuple[int, ...], axes: str) -> Directory:
    """Update the shape in a description that tifffile wrote, and keep the user's entries in it."""
    text = (page.data(DESCRIPTION) or b"").rstrip(b"\0")
    if not text.startswith(SHAPE_PREFIXES):
        return page
    try:
        entries = json.loads(text)
    except ValueError:  # The older form, "shape=(...)", has no other entries.
        entries = {}
    entries["shape"] = shape
    if "axes" in entries:
        entries["axes"] = axes
    return with_description(page, json.dumps(entries))


def with_interleaved_bands(page: Directory) -> Directory:
    """Tag a page to be stored pixel by pixel, unless OME or ImageJ metadata describes its order."""
    return page if _description_label(page) else without_tags(page, PLANAR)


def with_upright_orientation(page: Directory, orientation: int) -> Directory:
    """Return a page's tags as they must be once an EXIF orientation is applied to its pixels."""
    page = with_tags(page, {ORIENTATION_TAG: Tag.of(SHORT, [1])})
    if orientation < 5:  # Only orientations 5 to 8 swap the rows and the columns.
        return page
    if groups := page.children.get(EXIF_IFD):
        turned = tuple(with_tags(group, exifs.transposed_tags(group)) for group in groups)
        page = replace(page, children=page.children | {EXIF_IFD: turned})
    return with_tags(page, exifs.transposed_tags(page))


def with_exif(page: Directory, exif: bytes | None) -> Directory:
    """Return a page whose EXIF data is replaced by an EXIF block, or removed if that is None."""
    if _description_label(page) is None:  # A caption is part of the EXIF data.
        page = without_tags(page, DESCRIPTION)
    page = without_tags(page, *TEXT_TAGS, EXIF_IFD, GPS_IFD)
    if not exif:
        return page
    # The block must not change how the page is decoded, or any tag that the page still has.
    protected = (*CODING_TAGS, *BLOCK_TAGS, SUBFILE_TYPE, OLD_SUBFILE_TYPE, ORIENTATION_TAG)
    new = without_tags(exifs.exif_tree(exif).chain[0], *protected, *page.tags)
    groups = {code: group for code, group in new.children.items() if code in (EXIF_IFD, GPS_IFD)}
    return replace(with_tags(page, new.tags), children=page.children | groups)


def _geo_tags(metadata: Metadata) -> dict[int, Tag]:
    """Return the GeoTIFF tags. The no-data text is rewritten only if its value has changed."""
    tags = {}
    tagged_nodata = None
    for code, kind, _, value in metadata.geo_tags:
        if code == NODATA_TAG:
            tagged_nodata = _parse_nodata(value)
        if isinstance(value, str):
            value = value.encode(errors="surrogateescape")
        tags[code] = Tag.of(kind, value)
    if metadata.nodata is not None and metadata.nodata != tagged_nodata:
        tags[NODATA_TAG] = Tag.of(ASCII, repr(float(metadata.nodata)).removesuffix(".0"))
    return tags


def _with_dpi(page: Directory, dpi: tuple[float, float] | None) -> Directory:
    """Return a page with a resolution. If it has that already, its own fractions and unit stay."""
    tagged_dpi = _read_dpi(page)
    if not dpi:
        return without_tags(page, *RESOLUTION_TAGS) if tagged_dpi else page
    # The two may be swapped, since the metadata is that of the upright photo.
    if not min(dpi) > 0 or tagged_dpi in (dpi, dpi[::-1]):
        return page
    denominator = 10_000 if max(dpi) < 400_000 else 1  # The numerator must fit in 32 bits.
    x_tag, y_tag, unit_tag = RESOLUTION_TAGS
    resolution = {
        x_tag: Tag.of(RATIONAL, [round(dpi[0] * denominator), denominator]),
        y_tag: Tag.of(RATIONAL, [round(dpi[1] * denominator), denominator]),
        unit_tag: Tag.of(SHORT, [INCH]),
    }
    return with_tags(page, resolution)


def with_metadata(page: Directory, metadata: Metadata) -> Directory:
    """Return a page with the metadata's XMP, IPTC, ICC profile, georeferencing and resolution.

    EXIF and alpha are left to `with_exif` and `with_alpha`.
    """
    xmp = metadata.xmp and with_orientation(metadata.xmp, page.number(ORIENTATION_TAG, 1))
    photoshop = metadata.photoshop and join_resources(metadata.iptc, metadata.photoshop)
    blocks = {
        XMP_TAG: (BYTE, xmp),
        IPTC_TAG: (UNDEFINED, metadata.iptc),
        PHOTOSHOP_TAG: (BYTE, photoshop),
        ICC_TAG: (UNDEFINED, metadata.icc),
    }
    tags = {code: Tag(kind, data) for code, (kind, data) in blocks.items() if data}
    page = without_tags(page, *BLOCK_TAGS, *GEO_TAGS)
    page = with_tags(page, tags | _geo_tags(metadata))
    return _with_dpi(page, metadata.dpi)


def with_alpha(page: Directory, metadata: Metadata) -> Directory:
    """Return a page whose last extra band is tagged as alpha or as data, as the metadata says."""
    if not page.data(EXTRA_SAMPLES):
        return page
    meanings = page.tags[EXTRA_SAMPLES].numbers[:-1]
    if not metadata.alpha:
        meanings.append(DATA_BAND)
    elif metadata.premultiplied:
        meanings.append(PREMULTIPLIED)
    else:
        meanings.append(ALPHA)
    return with_tags(page, {EXTRA_SAMPLES: Tag.of(SHORT, meanings)})


def with_ome_file_name(page: Directory, name: str) -> Directory:
    """Put a new file name into OME metadata. The old one would lead readers to the old pixels."""
    text = page.data(DESCRIPTION) or b""
    match = re.search(rb'<(?:\w+:)?OME\s[^>]*?\bUUID="([^"]+)"', text)
    if match is None:
        return page
    # Change <UUID FileName="...">uuid</UUID> only where the UUID is this file's.
    pattern = rb'(?<=FileName=")[^"]*(?="\s*>\s*%s\s*<)' % re.escape(match[1])
    text = re.sub(pattern, lambda _: escape(name).encode(errors="replace"), text)
    return with_tags(page, {DESCRIPTION: Tag(ASCII, text)})
