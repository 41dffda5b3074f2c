"""Write a photo with all the metadata that its format can hold, and warn about the rest.

The file's ending decides the format. `capabilities` fits the pixels and the metadata to it, the
format's encoder makes the bytes, and `write_with_sidecars` writes them with the sidecar files. On
the way, each part that cannot be kept is appended to a list, often called ``lost``, which becomes a
warning.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.errors import DeshadowError, DeshadowWarning
from ...core.model.encoding import infer_encoding
from ...core.types import Array
from ..atomic import Content, PathLike, check_target, write_bytes
from .capabilities import (
    BARE_JPEG2000,
    WRITABLE_FORMATS,
    Format,
    drop_size_dependent,
    fit_metadata,
    fit_pixels,
)
from .formats.jpeg2000 import BARE_SUFFIXES
from .maps.checking import reconcile
from .metadata import FORMATS, RAW_SUFFIXES, Extra, Metadata, PhotoFile
from .provenance import embed_record
from .sidecars import AUXILIARY, MASK, plan_sidecars, stale_sidecars


def format_of(path: PathLike) -> str:
    """Return the format that a file's ending asks for. Raise if it cannot be written."""
    suffix = Path(path).suffix.lower()
    if suffix in RAW_SUFFIXES:
        raise DeshadowError(
            f"Cannot write {path}: camera RAW is only read. End its name with .tif."
        )
    if suffix not in FORMATS:
        raise DeshadowError(f"Cannot write {path}: end its name with one of {', '.join(FORMATS)}.")
    return FORMATS[suffix]


def result_suffix(photo: Path) -> str:
    """Return a result's default ending: the photo's own if that can be written, and else .tif."""
    return photo.suffix if photo.suffix.lower() in FORMATS else ".tif"


def _fits_tiff_layout(pixels: Array, metadata: Metadata) -> bool:
    """Tell whether pixels can take the place of those that were read from a TIFF."""
    if metadata.tiff is None:
        return False
    # The TIFF code is imported late, so that other formats do not wait for tifffile to load.
    from .tiff.writing import fits_layout

    return fits_layout(pixels, metadata)


def _prepare_for_writing(path: Path, pixels: Array, metadata: Metadata) -> PhotoFile:
    """Check the pixels' shape, turn booleans into bytes, and decide whether there is alpha."""
    pixels = np.asarray(pixels)
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    if pixels.ndim not in (2, 3) or pixels.size == 0:
        raise DeshadowError(f"Cannot write {path}: an array of shape {pixels.shape} is no photo.")
    if pixels.shape[2:] == (1,) and not _fits_tiff_layout(pixels, metadata):
        pixels = pixels[..., 0]
    pixels = metadata.avoid_nodata(pixels)
    alpha = metadata.alpha
    if alpha is None and pixels.shape[2:] in ((2,), (4,)):
        alpha = infer_encoding(pixels).alpha
    return PhotoFile(pixels, replace(metadata, alpha=bool(alpha) and pixels.ndim == 3))


def _warn_of_losses(
    path: Path, lost: list[str], source_name: str, reason: str = "", stacklevel: int = 4
) -> None:
    """Warn that a result lacks some parts of its source. Empty and repeated labels are left out.

    The default ``stacklevel`` points from `_write` at the line that called `write_photo`.
    """
    labels = ", ".join(dict.fromkeys(label for label in lost if label))
    if not labels:
        return
    if not source_name:
        of_source = ""
    elif source_name == path.name:
        of_source = " of its original"
    else:
        of_source = f" of {source_name}"
    message = f"{path.name} lacks these parts{of_source}: {labels}. {reason}".strip()
    warnings.warn(message, DeshadowWarning, stacklevel=stacklevel)


def write_with_sidecars(
    path: Path, data: Content, metadata: Metadata, lost: list[str], overwrite: bool
) -> None:
    """Write an encoded file and its sidecars, and warn about what they lack.

    For a map, GDAL then reads the result, and an .aux.xml file adds whatever it no longer reports.

    Parameters
    ----------
    path : Path
        The result's file.
    data : bytes or callable
        The file's content, as `write_bytes` takes it.
    metadata : Metadata
        The source's metadata, which has the sidecars and names the files that must not be replaced.
    lost : list of str
        The labels of the parts that the encoder could not keep. More may be appended.
    overwrite : bool
        Whether existing files may be replaced.

    Raises
    ------
    DeshadowError
        If a file cannot be written. Sidecars that this call created are then removed.
    """
    sidecars = plan_sidecars(path, metadata, overwrite, lost)
    stale = stale_sidecars(path, metadata)
    new_paths = [sidecar for sidecar in sidecars if not sidecar.exists()]
    try:
        # The sidecars come first, because a batch takes an existing result to be finished.
        for sidecar, content in sidecars.items():
            write_bytes(sidecar, content, overwrite=True)
        write_bytes(path, data, overwrite=overwrite)
    except BaseException:
        for sidecar in new_paths:
            with suppress(OSError):
                sidecar.unlink()
        raise

    differences = reconcile(path, metadata, overwrite)
    if differences is None and metadata.map:
        # GDAL cannot open the result, so nothing replaces the sidecars that were not copied.
        differences = list(metadata.map.uncopied_sidecars)
    elif differences == []:
        # GDAL reads the result correctly, so an older .aux.xml file does no harm.
        stale.pop(AUXILIARY, None)
    always_lost = [extra.label for extra in metadata.extras if extra.key is None]
    _warn_of_losses(path, [*lost, *always_lost, *(differences or ())], metadata.name, stacklevel=5)
    for sidecar in stale.values():
        message = f"{sidecar.name} is from before, and map programs will take it for {path.name}'s."
        warnings.warn(message, DeshadowWarning, stacklevel=4)


def _metadata_for_sidecars(
    source: Metadata, fitted: Metadata, file_format: Format, pixels: Array
) -> Metadata:
    """Return the metadata for `write_with_sidecars`. ``fitted`` is what the file itself holds."""
    lost_geojp2 = (
        source.format == "JPEG 2000"
        and not fitted.extras
        and any(extra.depends_on_size for extra in source.extras)
    )
    if source.map and (fitted.geo_tags != source.geo_tags or lost_geojp2):
        # A warning names the lost position, and comparing the two files would only repeat it.
        uncopied = tuple(Extra(label) for label in source.map.uncopied_sidecars)
        source = replace(source, map=None, extras=source.extras + uncopied)
    if source.mask is not None and file_format.encode:
        # Only a TIFF can hold a mask. Other formats get a .msk file.
        from .tiff.masks import encode_mask_file

        mask = encode_mask_file(source.mask, np.atleast_3d(pixels).shape[2])
        source = replace(source, sidecars=(*source.sidecars, (MASK, mask)))
    return source


def _advice_on_format(file_format: Format, source_format: str) -> str:
    """Return the sentences that say why a format has lost some parts, and what to do."""
    if file_format.name == source_format == "TIFF":
        return "They belong to pixels of the photo's own shape and type."
    is_source_better = source_format in WRITABLE_FORMATS and source_format != file_format.name
    better_format = source_format if is_source_better else "TIFF"
    return f"{file_format.name} cannot keep them. Save as {better_format} to keep more."


def _write(path: Path, photos: Sequence[PhotoFile], overwrite: bool) -> None:
    """Write one photo in any format, or several frames of one TIFF."""
    if path.suffix.lower() in BARE_SUFFIXES:
        file_format = BARE_JPEG2000
    else:
        file_format = WRITABLE_FORMATS[format_of(path)]
    check_target(path, overwrite)
    photos = [_prepare_for_writing(path, photo.pixels, photo.metadata) for photo in photos]
    pixels = photos[0].pixels
    source = photos[0].metadata

    # Each cause of loss gets a warning of its own, with its own advice.
    lost_by_size: list[str] = []
    lost_by_format: list[str] = []
    lost_otherwise: list[str] = []
    if source.size not in (None, pixels.shape[:2]):
        source = drop_size_dependent(source, lost_by_size)
    keeps_tiff_layout = file_format.name == "TIFF" and all(
        _fits_tiff_layout(photo.pixels, photo.metadata) for photo in photos
    )
    if len(photos) > 1 and not keeps_tiff_layout:
        raise DeshadowError(
            f"Cannot write {path}: several frames need a TIFF, and the shapes and types they had."
        )

    try:
        if file_format.encode:
            pixels = fit_pixels(pixels, source, file_format, lost_by_format)
            is_same_format = file_format.name == source.format
            fitted = fit_metadata(source, file_format, is_same_format, lost_by_format)
            to_encode = embed_record(fitted) if "xmp" in file_format else fitted
            data = file_format.encode(pixels, to_encode, lost_by_format)
        else:
            from .tiff.writing import encode_tiff

            fitted = fit_metadata(source, file_format, keeps_tiff_layout, lost_by_format)
            pages = photos if keeps_tiff_layout else [PhotoFile(pixels, replace(fitted, tiff=None))]
            data = encode_tiff(pages, path.name, lost_otherwise)
    except DeshadowError:
        raise
    except (OSError, ValueError, RuntimeError, EOFError) as error:
        raise DeshadowError(f"Cannot write {path} as {file_format.name}: {error}") from error

    metadata = _metadata_for_sidecars(source, fitted, file_format, pixels)
    write_with_sidecars(path, data, metadata, lost_otherwise, overwrite)
    size_advice = "They are true only of the photo at its own size."
    format_advice = _advice_on_format(file_format, source.format)
    _warn_of_losses(path, lost_by_size, source.name, size_advice)
    _warn_of_losses(path, lost_by_format, source.name, format_advice)


def write_photo(
    path: PathLike, pixels: Array, metadata: Metadata | None = None, *, overwrite: bool = False
) -> None:
    """Write a photo, with as much of its source's metadata as the format can hold.

    The file's ending decides the format. TIFF, PNG, WebP, BMP, JPEG XL and JPEG 2000 are written
    without loss. JPEG, AVIF and HEIC are written at quality 95, and HEIC needs the ``heic`` extra.
    Camera RAW and map formats such as VRT are never written: use a TIFF, which keeps the most.

    The write is atomic, so the file appears whole or not at all. The pixels are not changed.

    Parameters
    ----------
    path : str or path-like
        The file to write. Its folder must exist.
    pixels : (H, W) or (H, W, C) array
        Upright pixels of any integer or float dtype. Booleans are written as 0 and 255. If the
        format cannot hold the dtype or all the bands, they are converted, with a warning.
    metadata : Metadata, optional
        The source's `PhotoFile.metadata`. It carries over all else that the file held: profiles and
        tags, georeferencing and sidecar files, and a TIFF's mask and overviews. Of a TIFF with
        several pages, the pixels replace the frame that was read, and the rest are written back
        unchanged. To write another no-data value, pass
        ``dataclasses.replace(photo.metadata, nodata=0)``.
    overwrite : bool, optional
        Whether to replace an existing file. Other files that belong to the source, such as its
        sidecars or a mosaic's tiles, are replaced only if ``path`` is the source itself.

    Raises
    ------
    DeshadowError
        If the ending is not that of a format that can be written; if the pixels do not have a
        photo's shape; if the file exists and ``overwrite`` is false; if it belongs to the source;
        or if encoding or writing fails.

    Warns
    -----
    DeshadowWarning
        If something could not be kept. The warning names the file and each part that it lacks.
        Pixels of another size than the source's lose its georeferencing, resolution and
        calibration. Thumbnails are left out with no warning, since they would show the shadow.

    Examples
    --------
    >>> import dataclasses, tempfile
    >>> import numpy as np
    >>> from napari_deshadow import read_photo, write_photo
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_photo(f"{folder}/photo.tif", np.full((40, 60), 100, np.uint8))
    ...     photo = read_photo(f"{folder}/photo.tif")
    ...     metadata = dataclasses.replace(photo.metadata, nodata=0)
    ...     write_photo(f"{folder}/brighter.tif", photo.pixels * 2, metadata)
    ...     brighter = read_photo(f"{folder}/brighter.tif")
    >>> int(brighter.pixels.max()), brighter.metadata.nodata
    (200, 0.0)
    """
    _write(Path(path), [PhotoFile(pixels, metadata or Metadata())], overwrite)


def write_frames(path: PathLike, frames: Sequence[PhotoFile], *, overwrite: bool = False) -> None:
    """Write a TIFF with new pixels in some of its frames, and the other frames unchanged.

    Parameters
    ----------
    path : str or path-like
        The file to write. A single frame may be written in any format.
    frames : sequence of PhotoFile
        The new pixels, each with the metadata that one call of `read_frames` gave for its frame.
        They must have the shapes and dtypes that were read.
    overwrite : bool, optional
        Whether to replace an existing file.

    Raises
    ------
    DeshadowError
        If the frames do not meet these conditions, and as in `write_photo`.
    """
    # The frames of one call share one layout object.
    layout_ids = {
        id(frame.metadata.tiff.layout) if frame.metadata.tiff else None for frame in frames
    }
    if len(layout_ids) != 1:
        raise DeshadowError(f"Cannot write {path}: give frames from one call of read_frames.")
    _write(Path(path), frames, overwrite)
