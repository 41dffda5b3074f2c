"""Read camera RAW files, which LibRaw develops through the optional rawpy."""

from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

from ....core.errors import DeshadowError
from ...limits import check_size
from ..metadata import Extra, Metadata, PhotoFile
from ..tags.blocks import metadata_from_blocks
from ..tags.directories import IPTC_TAG, Tree, read_tree
from ..tags.exif import exif_of_page
from . import jpeg

SIGNATURES = (
    b"IIRO", b"IIRS", b"MMOR", b"IIU\0", b"FUJIFILMCCD-RAW", b"\0MRM", b"II\x1a\0\0\0HEAPCCDR",
)  # fmt: skip
"""The first bytes of the RAW files of Olympus, Panasonic, Fujifilm and Minolta, and Canon's CRW."""
CANON_BRAND = b"crx "
"""The brand in the file type box of Canon's CR3 files."""

# The codes of TIFF tags. The last three occur only in RAW files.
PHOTOMETRIC = 262
XMP_TAG = 700
DNG_VERSION = 50706
CANON_SLICES = 50752
SONY_RAW_TYPE = 28672
SENSOR_PHOTOMETRICS = (32803, 34892)
"""The values of `PHOTOMETRIC` for a colour filter array, and for linear raw values."""

SRGB_CURVE = (2.4, 12.92)
"""The exponent of sRGB's transfer function, and its slope near black."""
ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
"""The EXIF orientation for each of LibRaw's "flip" numbers, 0 to 7."""


def holds_sensor_data(tree: Tree) -> bool:
    """Tell whether a TIFF is a camera's RAW file. Its first page is then often only a preview."""
    return any(
        page.number(PHOTOMETRIC) in SENSOR_PHOTOMETRICS
        or any(code in page.tags for code in (DNG_VERSION, CANON_SLICES, SONY_RAW_TYPE))
        for page in tree.pages()
    )


def _metadata_from_tags(data: bytes, name: Path, orientation: int) -> Metadata:
    """Read the metadata of a file that is built like a TIFF. Raise `EOFError` if it is not."""
    tree = read_tree(BytesIO(data))
    page = tree.chain[0]
    exif, lost_maker_note = exif_of_page(page, tree.order, caption=True)
    xmp = page.data(XMP_TAG)
    metadata = metadata_from_blocks(
        name, exif, xmp, iptc=page.data(IPTC_TAG), format_orientation=orientation
    )
    if lost_maker_note:
        return replace(metadata, extras=(Extra("the maker note"),))
    return metadata


def _metadata_from_preview(raw: Any, name: Path, orientation: int) -> Metadata:
    """Read the metadata of the JPEG preview in an open RAW file, if it has one."""
    import rawpy

    try:
        preview = raw.extract_thumb()
        is_jpeg = preview.format == rawpy.ThumbFormat.JPEG
        metadata = jpeg.read_metadata(preview.data, name) if is_jpeg else Metadata()
    except rawpy.LibRawError:
        metadata = Metadata()
    lost = "the tags that its preview lacks" if metadata.exif else "the EXIF data"
    return replace(metadata, orientation=orientation, extras=(Extra(lost),))


def decode(data: bytes, name: Path, max_pixels: int) -> PhotoFile:
    """Develop a RAW file to 16-bit sRGB, with the camera's white balance and no brightening."""
    try:
        import rawpy
    except ImportError as error:
        raise DeshadowError(
            f"{name} is a camera RAW file, which needs the raw extra: pip install rawpy."
        ) from error
    try:
        with rawpy.RawPy() as raw:
            raw.open_buffer(BytesIO(data))
            check_size(name, raw.sizes.raw_height * raw.sizes.raw_width, 4, max_pixels)
            orientation = ORIENTATIONS[raw.sizes.flip % 8]
            try:
                metadata = _metadata_from_tags(data, name, orientation)
            except EOFError:
                metadata = _metadata_from_preview(raw, name, orientation)
        # Open the file again, because asking for a preview that is missing closes it.
        with rawpy.imread(BytesIO(data)) as raw:
            pixels = raw.postprocess(
                output_bps=16,
                gamma=SRGB_CURVE,
                use_camera_wb=True,
                no_auto_bright=True,
                adjust_maximum_thr=0,  # White does not depend on the photo's brightest pixel.
                user_flip=0,  # The caller applies the orientation.
            )
    except rawpy.LibRawError as error:
        raise DeshadowError(
            f"Cannot read {name}: it is damaged, or LibRaw does not know its camera "
            f"({type(error).__name__})."
        ) from error
    if pixels.shape[2:] == (1,):
        pixels = pixels[..., 0]
    return PhotoFile(pixels, replace(metadata, alpha=False, value_range=(0, 65535)))
