"""Describe what each format can hold, and fit a photo's pixels and metadata to a format.

Each function appends the labels of the parts that it drops to a list, ``lost``, for a warning.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.model.encoding import infer_encoding
from ...core.types import Array
from .formats import avif, heic, jpeg, jpeg2000, jpegxl, pillow, png
from .metadata import Metadata
from .sidecars import AUXILIARY, DESCRIPTIVE_KINDS, sidecar_label
from .tags.exif import RESOLUTION_TAGS, exif_tree

PART_LABELS = {
    "icc": "the ICC profile",
    "exif": "the EXIF data",
    "xmp": "the XMP data",
    "iptc": "the IPTC data",
    "photoshop": "Photoshop's resources",
    "colour": "the colour tags",
    "dpi": "the resolution",
    "geo_tags": "the GeoTIFF tags",
    "nodata": "the no-data value",
}
"""The fields of `Metadata` that a format may lack, and what a warning calls them."""
LOSSY_FORMATS = ("JPEG", "HEIC", "AVIF")
"""These change the values near the edge of a no-data area, so no sidecar can describe that area."""
DEFAULT_DPI = ((72, 72), (96, 96))
"""The resolutions, in pixels per inch, that programs write when they do not know the true one."""


@dataclass(frozen=True)
class Format:
    """A format that can be written. ``"xmp" in file_format`` tells whether it can hold a part."""

    name: str
    encode: Callable[[Array, Metadata, list[str]], Any] | None
    """The format's encoder. None for TIFF, which is written by `tiff.writing`."""
    parts: tuple[str, ...]
    """What it can hold: keys of `PART_LABELS`, "alpha", "premultiplied" (alpha), "bands" (more than
    three) and "extras" (those that were read from the same format)."""
    dtypes: tuple[str, ...] = ("uint8",)
    """The dtypes that it can hold. Others are scaled to the last one. If empty, it holds any."""

    def __contains__(self, part: str) -> bool:
        return part in self.parts


# The parts and dtypes that several formats share.
BASIC_PARTS = ("icc", "exif", "xmp")
PRINT_PARTS = (*BASIC_PARTS, "iptc", "photoshop", "dpi")
HDR_PARTS = (*BASIC_PARTS, "colour", "alpha", "extras")
BAND_PARTS = ("alpha", "premultiplied", "bands")
UNSIGNED_DTYPES = ("uint8", "uint16")
JPEG2000_DTYPES = ("uint8", "int8", "int16", "uint16")

_FORMATS = (
    Format("TIFF", None, (*PRINT_PARTS, *BAND_PARTS, "geo_tags", "nodata", "extras"), dtypes=()),
    Format("PNG", png.encode, (*PRINT_PARTS, "colour", "alpha", "extras"), UNSIGNED_DTYPES),
    Format("JPEG", jpeg.encode, (*PRINT_PARTS, "extras")),
    Format("WebP", pillow.encode_webp, (*BASIC_PARTS, "alpha")),
    Format("HEIC", heic.encode, (*HDR_PARTS, "premultiplied"), UNSIGNED_DTYPES),
    Format("AVIF", avif.encode, HDR_PARTS, UNSIGNED_DTYPES),
    Format("JPEG XL", jpegxl.encode, HDR_PARTS, ("float16", "float32", *UNSIGNED_DTYPES)),
    Format("JPEG 2000", jpeg2000.encode, (*PRINT_PARTS, *BAND_PARTS, "extras"), JPEG2000_DTYPES),
    Format("BMP", pillow.encode_bmp, ("dpi",)),
)
WRITABLE_FORMATS = {file_format.name: file_format for file_format in _FORMATS}
BARE_JPEG2000 = Format("JPEG 2000", jpeg2000.encode_bare, ("alpha", "bands"), JPEG2000_DTYPES)
"""A JPEG 2000 codestream without its container, which has no room for metadata."""


def _rescale_to_dtype(pixels: Array, dtype: Any, metadata: Metadata) -> Array:
    """Map the photo's black and white onto an unsigned dtype's range. Missing values become 0."""
    options: dict[str, Any] = {"nodata": metadata.nodata}
    if pixels.dtype == np.uint16:
        options["value_range"] = metadata.value_range
    encoding = infer_encoding(np.atleast_3d(pixels), alpha=False, **options)
    usable = encoding.usable(pixels)
    white = encoding.white
    if white > 65535:
        # Such a white is unbounded, or may lie far above the data. Use the brightest value.
        white = float(pixels.max(where=usable, initial=encoding.black + 1))

    # scaled = (value - black) * maximum / (white - black)
    maximum = np.iinfo(dtype).max
    scaled = np.where(usable, pixels, encoding.black).astype(np.float32) - encoding.black
    scaled *= maximum / (white - encoding.black)
    return np.asarray(np.rint(np.clip(scaled, 0, maximum)).astype(dtype))


def _unpremultiply(pixels: Array) -> Array:
    """Divide the colours by alpha, which is the last band. Transparent pixels keep their colour."""
    is_float = pixels.dtype.kind == "f"
    opaque = 1.0 if is_float else np.iinfo(pixels.dtype).max
    opacity = pixels[..., -1:] / np.float32(opaque)
    colours = pixels[..., :-1].astype(np.float32)
    np.divide(colours, opacity, out=colours, where=opacity > 0)
    if not is_float:
        colours = np.rint(colours).clip(0, opaque)
    return np.concatenate([colours.astype(pixels.dtype), pixels[..., -1:]], axis=-1)


def _drop_bands(pixels: Array, has_alpha: bool, file_format: Format, lost: list[str]) -> Array:
    """Keep the first three bands, or else the first one, and alpha if the format can hold it."""
    band_count = pixels.shape[2] if pixels.ndim == 3 else 1
    data_band_count = band_count - 1 if has_alpha else band_count
    colour_count = 3 if data_band_count >= 3 else 1
    if data_band_count > colour_count:
        lost.append(f"the bands after the first {colour_count}")
    kept_bands = list(range(colour_count))
    if has_alpha and "alpha" in file_format:
        kept_bands.append(band_count - 1)
    elif has_alpha:
        lost.append("alpha")
    return pixels[..., kept_bands] if len(kept_bands) < band_count else pixels


def fit_pixels(pixels: Array, metadata: Metadata, file_format: Format, lost: list[str]) -> Array:
    """Convert pixels to bands and a dtype that a format can hold.

    Parameters
    ----------
    pixels : (H, W) or (H, W, C) array
        They are not changed.
    metadata : Metadata
        Says whether there is alpha, and what the values mean.
    file_format : Format
        The format to write.
    lost : list of str
        A label is appended for each conversion that loses something.

    Returns
    -------
    (H, W) or (H, W, C) array
        C-contiguous, and in the machine's byte order. A single band has no third axis.
    """
    has_alpha = bool(metadata.alpha)
    if has_alpha and metadata.premultiplied and "premultiplied" not in file_format:
        if "alpha" in file_format:
            lost.append("premultiplied alpha (the colours were divided by it)")
        pixels = _unpremultiply(pixels)
    if "bands" not in file_format:
        pixels = _drop_bands(pixels, has_alpha, file_format, lost)
    if file_format.dtypes and pixels.dtype.name not in file_format.dtypes:
        dtype = file_format.dtypes[-1]
        lost.append(f"{pixels.dtype} values (scaled to {np.iinfo(dtype).bits} bits)")
        pixels = _rescale_to_dtype(pixels, dtype, metadata)
    if pixels.shape[2:] == (1,):
        pixels = pixels[..., 0]
    return np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))


def _is_default_dpi(dpi: tuple[float, float]) -> bool:
    return tuple(map(round, dpi)) in DEFAULT_DPI


def _is_redundant(part: str, metadata: Metadata, file_format: Format) -> bool:
    """Tell whether a part only states a default, or something that another kept part states too."""
    if part == "colour":
        return metadata.colour is not None and heic.is_default_colour(metadata.colour)
    if part == "nodata" and file_format.name not in LOSSY_FORMATS:
        return b"<NoDataValue" in dict(metadata.sidecars).get(AUXILIARY, b"")
    if part == "dpi" and metadata.dpi:
        exif_tags = exif_tree(metadata.exif).chain[0].tags if metadata.exif else {}
        is_kept_in_exif = RESOLUTION_TAGS[0] in exif_tags and "exif" in file_format
        return _is_default_dpi(metadata.dpi) or is_kept_in_exif
    return False


def fit_metadata(
    metadata: Metadata, file_format: Format, keep_extras: bool, lost: list[str]
) -> Metadata:
    """Return the metadata without the parts that a format cannot hold.

    Parameters
    ----------
    metadata : Metadata
        The source's metadata.
    file_format : Format
        The format to write.
    keep_extras : bool
        Whether the extras apply to the result, because it has the source's format and layout.
    lost : list of str
        A label is appended for each part that is dropped, unless that loses no information.

    Returns
    -------
    Metadata
        All of its extras have keys that the format's encoder knows.
    """
    cleared: dict[str, Any] = {}
    for part, label in PART_LABELS.items():
        if part in file_format or getattr(metadata, part) in (None, (), b""):
            continue
        if not _is_redundant(part, metadata, file_format):
            lost.append(label)
        cleared[part] = () if part == "geo_tags" else None

    # Extras without a key are lost in every format, and `write_with_sidecars` warns of those.
    extras = tuple(extra for extra in metadata.extras if extra.key is not None)
    if not (keep_extras and "extras" in file_format):
        lost.extend(extra.label for extra in extras)
        extras = ()
    if metadata.nodata_rule and file_format.name in LOSSY_FORMATS:
        lost.append(PART_LABELS["nodata"])
    return replace(metadata, extras=extras, **cleared)


def drop_size_dependent(metadata: Metadata, lost: list[str]) -> Metadata:
    """Return the metadata for pixels of another size than the source's.

    The georeferencing, the resolution, the mask and a TIFF's layout would be wrong for them. Their
    labels are appended to ``lost``.
    """
    from .tiff.tags import GDAL_TAG, NODATA_TAG

    geo_tags = tuple(tag for tag in metadata.geo_tags if tag[0] in (GDAL_TAG, NODATA_TAG))
    if geo_tags != metadata.geo_tags:
        lost.append("the GeoTIFF placement")
    sidecars = []
    for kind, content in metadata.sidecars:
        if kind.lower() in DESCRIPTIVE_KINDS:
            sidecars.append((kind, content))
        else:
            lost.append(sidecar_label(kind))
    if metadata.map:
        lost.extend(metadata.map.uncopied_sidecars)
    if metadata.mask is not None:
        lost.append("the mask")
    lost.extend(extra.label for extra in metadata.extras if extra.depends_on_size)
    if metadata.dpi and not _is_default_dpi(metadata.dpi):
        lost.append(PART_LABELS["dpi"])
    return replace(
        metadata,
        geo_tags=geo_tags,
        sidecars=tuple(sidecars),
        extras=tuple(extra for extra in metadata.extras if not extra.depends_on_size),
        dpi=None,
        tiff=None,
        map=None,
        mask=None,
        missing=None,
    )
