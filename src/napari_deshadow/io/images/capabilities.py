"""What each format can hold. Fit a photo to one, and list what is lost on the way."""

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
LOSSY_FORMATS = (
    "JPEG",
    "HEIC",
    "AVIF",
)  # these blur the edge of no-data, whatever a sidecar declares
DEFAULT_DPI = ((72, 72), (96, 96))  # what JPEG and BMP files say when nobody has measured


@dataclass(frozen=True)
class Format:
    """What a format can hold."""

    name: str
    encode: Callable[[Array, Metadata, list[str]], Any] | None
    holds: str
    """Of `PART_LABELS`, and of "alpha", "premultiplied", "bands" and "extras"."""
    dtypes: tuple[str, ...] = ("uint8",)
    """With none, any. Others are scaled to the last."""

    def __contains__(self, part: str) -> bool:
        return part in self.holds.split()


BLOCKS, DEEP = "icc exif xmp", ("uint8", "uint16")
EDITORS, JPEG2000_DTYPES = f"{BLOCKS} iptc photoshop dpi", ("uint8", "int8", "int16", "uint16")
WRITABLE_FORMATS = {
    it.name: it
    for it in (
        Format("TIFF", None, f"{EDITORS} geo_tags nodata alpha premultiplied bands extras", ()),
        Format("PNG", png.encode, f"{EDITORS} colour alpha extras", DEEP),
        Format("JPEG", jpeg.encode, f"{EDITORS} extras"),
        Format("WebP", pillow.encode_webp, f"{BLOCKS} alpha"),
        Format("HEIC", heic.encode, f"{BLOCKS} colour alpha premultiplied extras", DEEP),
        Format("AVIF", avif.encode, f"{BLOCKS} colour alpha extras", DEEP),
        Format(
            "JPEG XL", jpegxl.encode, f"{BLOCKS} colour alpha extras", ("float16", "float32", *DEEP)
        ),
        Format(
            "JPEG 2000",
            jpeg2000.encode,
            f"{EDITORS} alpha premultiplied bands extras",
            JPEG2000_DTYPES,
        ),
        Format("BMP", pillow.encode_bmp, "dpi"),
    )
}
BARE_JPEG2000 = Format("JPEG 2000", jpeg2000.encode_bare, "alpha bands", JPEG2000_DTYPES)


def _rescale_to_dtype(pixels: Array, dtype: Any, metadata: Metadata) -> Array:
    """Map the photo's own range onto all of an unsigned type."""
    told: dict[str, Any] = {"nodata": metadata.nodata}
    told |= {"value_range": metadata.value_range} if pixels.dtype == np.uint16 else {}
    encoding = infer_encoding(np.atleast_3d(pixels), alpha=False, **told)
    usable, white = encoding.usable(pixels), encoding.white
    if white > 65535:
        white = float(pixels.max(where=usable, initial=encoding.black + 1))
    scaled = np.where(usable, pixels, encoding.black).astype(np.float32) - encoding.black
    scaled *= np.iinfo(dtype).max / (white - encoding.black)
    return np.asarray(np.rint(np.clip(scaled, 0, np.iinfo(dtype).max)).astype(dtype))


def _unpremultiply(pixels: Array) -> Array:
    """Undo the multiplication by alpha."""
    opaque = 1.0 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max
    share, colours = pixels[..., -1:] / np.float32(opaque), pixels[..., :-1].astype(np.float32)
    np.divide(colours, share, out=colours, where=share > 0)
    colours = colours if pixels.dtype.kind == "f" else np.rint(colours).clip(0, opaque)
    return np.concatenate([colours.astype(pixels.dtype), pixels[..., -1:]], axis=-1)


def fit_pixels(pixels: Array, metadata: Metadata, kind: Format, lost: list[str]) -> Array:
    """Convert pixels to what a format can hold."""
    bands, alpha = pixels.shape[2] if pixels.ndim == 3 else 1, bool(metadata.alpha)
    if alpha and metadata.premultiplied and "premultiplied" not in kind:
        lost += ["premultiplied alpha (the colours were divided by it)"] * ("alpha" in kind)
        pixels = _unpremultiply(pixels)
    keep_alpha, colours = alpha and "alpha" in kind, 3 if bands - alpha >= 3 else 1
    if "bands" not in kind:
        lost += [f"the bands after the first {colours}"] * (bands - alpha > colours)
        lost += ["alpha"] * (alpha and not keep_alpha)
        if bands > colours + keep_alpha:
            pixels = pixels[..., [*range(colours), *[bands - 1] * keep_alpha]]
    if kind.dtypes and pixels.dtype.name not in kind.dtypes:
        lost.append(f"{pixels.dtype} values (scaled to {np.iinfo(kind.dtypes[-1]).bits} bits)")
        pixels = _rescale_to_dtype(pixels, kind.dtypes[-1], metadata)
    pixels = pixels[..., 0] if pixels.shape[2:] == (1,) else pixels
    return np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))


def _is_redundant(part: str, metadata: Metadata, kind: Format) -> bool:
    """Whether leaving a part out loses no information."""
    if part == "colour":
        return metadata.colour is not None and heic.is_default_colour(metadata.colour)
    if part == "nodata" and kind.name not in LOSSY_FORMATS:
        return b"<NoDataValue" in dict(metadata.sidecars).get(AUXILIARY, b"")
    if part == "dpi" and metadata.dpi:
        in_exif = metadata.exif and RESOLUTION_TAGS[0] in exif_tree(metadata.exif).chain[0].tags
        return tuple(map(round, metadata.dpi)) in DEFAULT_DPI or bool(in_exif and "exif" in kind)
    return False


def fit_metadata(metadata: Metadata, kind: Format, own: bool, lost: list[str]) -> Metadata:
    """Take out what a format cannot hold. Extras stay only in their ``own``."""
    gone: dict[str, Any] = {}
    for part, label in PART_LABELS.items():
        if part not in kind and getattr(metadata, part) not in (None, (), b""):
            lost += [label] * (not _is_redundant(part, metadata, kind))
            gone[part] = () if part == "geo_tags" else None
    kept = [it for it in metadata.extras if own and "extras" in kind and it.key is not None]
    lost += [it.label for it in metadata.extras if it.key is not None and not kept]
    if metadata.nodata_rule and kind.name in LOSSY_FORMATS:
        lost.append(PART_LABELS["nodata"])
    return replace(metadata, extras=tuple(kept), **gone)


def drop_size_dependent(metadata: Metadata, lost: list[str]) -> Metadata:
    """Take out what is true only of pixels of the file's own size."""
    from .tiff.tags import GDAL_TAG, NODATA_TAG

    geo = tuple(tag for tag in metadata.geo_tags if tag[0] in (GDAL_TAG, NODATA_TAG))
    lost += ["the GeoTIFF placement"] * (geo != metadata.geo_tags)
    sidecars = tuple(it for it in metadata.sidecars if it[0].lower() in DESCRIPTIVE_KINDS)
    lost += [
        sidecar_label(kind)
        for kind, _ in metadata.sidecars
        if kind.lower() not in DESCRIPTIVE_KINDS
    ]
    lost += metadata.map.uncopied_sidecars if metadata.map else ()
    lost += ["the mask"] * (metadata.mask is not None)
    lost += [extra.label for extra in metadata.extras if extra.depends_on_size]
    measured = metadata.dpi and tuple(map(round, metadata.dpi)) not in DEFAULT_DPI
    lost += [PART_LABELS["dpi"]] * bool(measured)
    extras = tuple(extra for extra in metadata.extras if not extra.depends_on_size)
    return replace(
        metadata,
        geo_tags=geo,
        sidecars=sidecars,
        extras=extras,
        dpi=None,
        tiff=None,
        map=None,
        mask=None,
        missing=None,
    )
