"""Camera RAW, developed through the optional rawpy."""

from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

from ....core.errors import DeshadowError
from ...limits import check_size
from ..metadata import Extra, Metadata, PhotoFile
from ..tags.blocks import from_blocks
from ..tags.directories import IPTC_TAG, Tree, read_tree
from ..tags.exif import exif_of_page
from . import jpeg

# Olympus, Panasonic, Fujifilm, Minolta, and Canon's oldest.
SIGNATURES = (
    b"IIRO", b"IIRS", b"MMOR", b"IIU\0", b"FUJIFILMCCD-RAW", b"\0MRM", b"II\x1a\0\0\0HEAPCCDR",
)  # fmt: skip
CANON_BRAND = b"crx "
PHOTOMETRIC, XMP_TAG, DNG_VERSION, CANON_SLICES, SONY_RAW_TYPE = 262, 700, 50706, 50752, 28672
SENSOR_PHOTOMETRICS = (32803, 34892)  # a colour mosaic, and linear raw values
SRGB_CURVE = (2.4, 12.92)  # its power, and its slope near black
ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)  # EXIF's, by LibRaw's number


def holds_sensor_data(tree: Tree) -> bool:
    """Whether a TIFF is a camera's RAW file, whose first page is only a preview."""
    return any(
        page.number(PHOTOMETRIC) in SENSOR_PHOTOMETRICS
        or any(code in page.tags for code in (DNG_VERSION, CANON_SLICES, SONY_RAW_TYPE))
        for page in tree.pages()
    )


def _read_metadata(data: bytes, raw: Any, name: Path, turn: int) -> Metadata:
    """From the file's own tags, if it is built like a TIFF; else from those of its preview."""
    import rawpy

    try:
        tree = read_tree(BytesIO(data))
        first = tree.chain[0]
        exif, no_note = exif_of_page(first, tree.order, caption=True)
        found = from_blocks(name, exif, first.data(XMP_TAG), None, first.data(IPTC_TAG), turn)
        return replace(found, extras=(Extra("the maker note"),) * no_note)
    except EOFError:
        pass
    try:
        preview = raw.extract_thumb()
        is_jpeg = preview.format == rawpy.ThumbFormat.JPEG
        found = jpeg.read_metadata(preview.data, name) if is_jpeg else Metadata()
    except rawpy.LibRawError:
        found = Metadata()
    lost = "the tags that its preview lacks" if found.exif else "the EXIF data"
    return replace(found, orientation=turn, extras=(Extra(lost),))


def decode(data: bytes, name: Path, max_pixels: int) -> PhotoFile:
    """Develop to 16-bit sRGB, with the camera's white balance and the exposure as it was shot."""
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
            turn = ORIENTATIONS[raw.sizes.flip % 8]
            metadata = _read_metadata(data, raw, name, turn)
        with rawpy.imread(BytesIO(data)) as raw:  # a missing preview has closed the first
            pixels = raw.postprocess(
                output_bps=16,
                gamma=SRGB_CURVE,
                use_camera_wb=True,
                no_auto_bright=True,
                adjust_maximum_thr=0,
                user_flip=0,
            )
    except rawpy.LibRawError as error:
        raise DeshadowError(
            f"Cannot read {name}: it is damaged, or LibRaw does not know its camera "
            f"({type(error).__name__})."
        ) from error
    pixels = pixels[..., 0] if pixels.shape[2:] == (1,) else pixels
    return PhotoFile(pixels, replace(metadata, alpha=False, value_range=(0, 65535)))
