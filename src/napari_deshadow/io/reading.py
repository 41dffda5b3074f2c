"""Read a photo faithfully: upright, at its bit depth, with its metadata."""

import warnings
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import numpy as np
from PIL import BmpImagePlugin, Image, JpegImagePlugin, PngImagePlugin, WebPImagePlugin

from ..core.errors import DeshadowError, DeshadowWarning
from ..core.types import Array
from .atomic import PathLike
from .limits import MAX_PIXELS, check_size
from .metadata import ORIENTATION_TAG, Metadata, PhotoFile, upright
from .tiff import EXIF_IFD, read_tiff

PNG_DEPTH_OFFSET = 24  # bytes into the file
EXIF_SIZE_TAGS = (40962, 40963)
HEIF_BRANDS = (b"heic", b"heix", b"hevc", b"heim", b"heis", b"mif1", b"msf1")
STRIP_PIXELS = 2_000_000


def heif_library() -> Any:
    """The optional HEIC codec."""
    try:
        import pillow_heif
    except ImportError as error:
        raise DeshadowError("HEIC files need the heic extra: pip install pillow-heif.") from error
    return pillow_heif


def _split_orientation(exif: bytes | None) -> tuple[int, bytes | None]:
    """The orientation, and the EXIF data as it must read once that has been applied."""
    if not exif:
        return 1, None
    tags = Image.Exif()
    try:
        tags.load(exif)
        orientation = tags.get(ORIENTATION_TAG, 1)
        if orientation in range(2, 9):
            tags[ORIENTATION_TAG] = 1
        details, (wide, high) = tags.get_ifd(EXIF_IFD), EXIF_SIZE_TAGS
        if orientation in range(5, 9) and wide in details and high in details:
            details[wide], details[high] = details[high], details[wide]
        # Writing the tags anew also drops the thumbnail, which would still show the shadow.
        return orientation, tags.tobytes()
    except Exception:  # Pillow has no one error for damaged tags
        warnings.warn("The EXIF data is damaged, and was left out.", DeshadowWarning, stacklevel=2)
        return 1, None


def _from_cmyk(picture: Image.Image, icc: bytes | None) -> Image.Image:
    from PIL import ImageCms

    warnings.warn("The CMYK photo was converted to RGB.", DeshadowWarning, stacklevel=2)
    if icc:
        profiles = ImageCms.ImageCmsProfile(BytesIO(icc)), ImageCms.createProfile("sRGB")
        if converted := ImageCms.profileToProfile(picture, *profiles, outputMode="RGB"):
            return converted
    return picture.convert("RGB")


def _as_array(picture: Image.Image) -> Array:
    """Copy in strips; ``np.array`` would hold the whole picture twice more."""
    width, height = picture.size

    def strip(top: int) -> Array:
        rows = min(max(STRIP_PIXELS // width, 1), height - top)
        return np.asarray(picture.crop((0, top, width, top + rows)))

    first = strip(0)
    pixels = np.empty((height, *first.shape[1:]), first.dtype)
    for top in range(0, height, len(first)):
        pixels[top : top + len(first)] = strip(top)
    return pixels


def _read_with_pillow(picture: Image.Image, file: IO[bytes], head: bytes) -> PhotoFile:
    picture.load()
    icc, dpi = picture.info.get("icc_profile"), picture.info.get("dpi")
    orientation, exif = _split_orientation(picture.info.get("exif"))
    if picture.format == "PNG" and head[PNG_DEPTH_OFFSET] == 16:  # Pillow keeps only 8 bits
        import imagecodecs

        file.seek(0)
        pixels = imagecodecs.png_decode(file.read())
    else:
        if picture.mode == "CMYK":
            picture, icc = _from_cmyk(picture, icc), None
        elif picture.mode in ("P", "PA", "YCbCr") or "transparency" in picture.info:
            picture = picture.convert("RGBA" if picture.has_transparency_data else "RGB")
        elif picture.mode == "1":
            picture = picture.convert("L")
        pixels = _as_array(picture)
    alpha = pixels.ndim == 3 and pixels.shape[2] in (2, 4)
    return PhotoFile(pixels, Metadata(icc, exif, dpi, orientation=orientation, alpha=alpha))


def _read_heif(file: IO[bytes], name: Path, max_pixels: int) -> PhotoFile:
    picture = heif_library().open_heif(file, convert_hdr_to_8bit=False)
    check_size(name, picture.size[0] * picture.size[1], 4, max_pixels)
    _, exif = _split_orientation(picture.info.get("exif"))  # the decoder turns the pixels itself
    metadata = Metadata(picture.info.get("icc_profile"), exif, alpha=picture.has_alpha)
    return PhotoFile(np.array(picture), metadata)


def decode_photo(
    file: IO[bytes], name: Path, max_pixels: int, channel_axis: int | None = None
) -> PhotoFile:
    """Decode an open file, as it is stored."""
    head = file.read(32)
    file.seek(0)
    if not head:
        raise DeshadowError(f"Cannot read {name}: the file is empty.")
    if head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        photo, cmyk = read_tiff(file, name, max_pixels, channel_axis)
        if not cmyk:
            return photo
        rgb = _from_cmyk(
            Image.frombytes("CMYK", photo.pixels.shape[1::-1], photo.pixels.tobytes()),
            photo.metadata.icc,
        )
        return PhotoFile(_as_array(rgb), replace(photo.metadata, icc=None, alpha=False))
    if head[4:8] == b"ftyp" and head[8:12] in HEIF_BRANDS:
        return _read_heif(file, name, max_pixels)
    # Naming the decoder leaves the size limit to us, without touching Pillow's global one.
    for matches, decoder in (
        (head.startswith(b"\xff\xd8"), JpegImagePlugin.JpegImageFile),
        (head.startswith(b"\x89PNG"), PngImagePlugin.PngImageFile),
        (head.startswith(b"BM"), BmpImagePlugin.BmpImageFile),
        (head[8:12] == b"WEBP", WebPImagePlugin.WebPImageFile),
    ):
        if matches:
            picture = decoder(file)
            check_size(name, picture.width * picture.height, 4, max_pixels)
            return _read_with_pillow(picture, file, head)
    raise DeshadowError(
        f"Cannot read {name}: it is not a JPEG, PNG, TIFF, BMP, WebP or HEIC image."
    )


def read_photo(
    path: PathLike, *, max_pixels: int = MAX_PIXELS, channel_axis: int | None = None
) -> PhotoFile:
    """Read a JPEG, PNG, TIFF, BMP, WebP or HEIC photo. Its content decides, not its name.

    Parameters
    ----------
    max_pixels : int
        Larger photos are refused from their header.
    channel_axis : int, optional
        For a TIFF stack, the axis that holds the bands. They come back last.
    """
    path = Path(path)
    try:
        with path.open("rb") as file:
            photo = decode_photo(file, path, max_pixels, channel_axis)
    except (DeshadowError, MemoryError):
        raise
    except Exception as error:  # each codec fails in a way of its own
        if isinstance(error, OSError) and error.strerror:
            raise DeshadowError(f"Cannot read {path}: {error.strerror}.") from error
        detail = " ".join(str(error).split())
        raise DeshadowError(
            f"Cannot read {path}: it is truncated or damaged ({detail})."
        ) from error
    metadata = photo.metadata
    if metadata.dpi and metadata.orientation in range(5, 9):
        metadata = replace(metadata, dpi=metadata.dpi[::-1])
    return PhotoFile(upright(photo.pixels, metadata.orientation), metadata)
