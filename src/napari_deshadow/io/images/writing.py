"""Export a photo, keeping all that its format can hold and warning about the rest."""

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
from .provenance import with_record
from .sidecars import AUXILIARY, MASK, plan_sidecars, stale_sidecars


def format_of(path: PathLike) -> str:
    """The format that a file name asks for."""
    suffix = Path(path).suffix.lower()
    if suffix in RAW_SUFFIXES:
        raise DeshadowError(
            f"Cannot write {path}: camera RAW is only read. End its name with .tif."
        )
    if suffix not in FORMATS:
        raise DeshadowError(f"Cannot write {path}: end its name with one of {', '.join(FORMATS)}.")
    return FORMATS[suffix]


def result_suffix(photo: Path) -> str:
    """The ending of a result that keeps its photo's format, as far as that can be written."""
    return photo.suffix if photo.suffix.lower() in FORMATS else ".tif"


def _fits_tiff_layout(pixels: Array, metadata: Metadata) -> bool:
    if metadata.tiff is None:
        return False
    from .tiff.writing import fits  # other formats are spared importing tifffile

    return fits(pixels, metadata)


def _prepare_for_writing(path: Path, pixels: Array, metadata: Metadata) -> PhotoFile:
    pixels = np.asarray(pixels)
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    if pixels.ndim not in (2, 3) or pixels.size == 0:
        raise DeshadowError(f"Cannot write {path}: an array of shape {pixels.shape} is no photo.")
    if not _fits_tiff_layout(pixels, metadata):
        pixels = pixels[..., 0] if pixels.shape[2:] == (1,) else pixels
    pixels = metadata.kept_valid(pixels)
    alpha = metadata.alpha
    if alpha is None and pixels.shape[2:] in ((2,), (4,)):
        alpha = infer_encoding(pixels).alpha
    return PhotoFile(pixels, replace(metadata, alpha=bool(alpha) and pixels.ndim == 3))


def _warn_of_losses(path: Path, lost: list[str], source: str, reason: str = "") -> None:
    if names := ", ".join(dict.fromkeys(filter(None, lost))):
        whose = f" of {'its original' if source == path.name else source}" if source else ""
        message = f"{path.name} lacks these parts{whose}: {names}. {reason}".strip()
        warnings.warn(message, DeshadowWarning, stacklevel=5)


def commit(path: Path, data: Content, metadata: Metadata, lost: list[str], overwrite: bool) -> None:
    """Write a file and its sidecars, and say what it lacks whatever its format."""
    due = plan_sidecars(path, metadata, overwrite, lost)
    stale = stale_sidecars(path, metadata)
    new = [place for place in due if not place.exists()]
    try:
        for place, content in due.items():  # first, since a result that is there counts as whole
            write_bytes(place, content, overwrite=True)
        write_bytes(path, data, overwrite=overwrite)
    except BaseException:
        for place in new:
            with suppress(OSError):
                place.unlink()
        raise
    differences = reconcile(path, metadata, overwrite)
    if differences is None and metadata.map:
        differences = list(metadata.map.uncopied_sidecars)
    elif differences == []:
        stale.pop(AUXILIARY, None)  # GDAL reads the result rightly with it
    void = [extra.label for extra in metadata.extras if extra.key is None]
    _warn_of_losses(path, [*lost, *void, *(differences or ())], metadata.name)
    for place in stale.values():
        message = f"{place.name} is from before, and map programs will take it for {path.name}'s."
        warnings.warn(message, DeshadowWarning, stacklevel=4)


def _metadata_for_sidecars(
    source: Metadata, fitted: Metadata, kind: Format, pixels: Array
) -> Metadata:
    """Return the metadata that decides a result's sidecars, and what GDAL must read in it."""
    unplaced_jp2 = (
        source.format == "JPEG 2000"
        and not fitted.extras
        and any(it.depends_on_size for it in source.extras)
    )
    if source.map and (fitted.geo_tags != source.geo_tags or unplaced_jp2):
        # A warning names the lost position, and comparing the two files would only repeat it.
        lost = tuple(map(Extra, source.map.uncopied_sidecars))
        source = replace(source, map=None, extras=source.extras + lost)
    if source.mask is not None and kind.encode:
        from .tiff.masks import mask_file

        mask = mask_file(source.mask, np.atleast_3d(pixels).shape[2])
        source = replace(source, sidecars=(*source.sidecars, (MASK, mask)))
    return source


def _write(path: Path, photos: Sequence[PhotoFile], overwrite: bool) -> None:
    kind = (
        BARE_JPEG2000 if path.suffix.lower() in BARE_SUFFIXES else WRITABLE_FORMATS[format_of(path)]
    )
    check_target(path, overwrite)
    photos = [_prepare_for_writing(path, photo.pixels, photo.metadata) for photo in photos]
    pixels, source = photos[0].pixels, photos[0].metadata
    resized, unfit, lost = list[str](), list[str](), list[str]()
    if source.size not in (None, pixels.shape[:2]):
        source = drop_size_dependent(source, resized)
    in_layout = kind.encode is None and all(
        _fits_tiff_layout(it.pixels, it.metadata) for it in photos
    )
    if len(photos) > 1 and not in_layout:
        raise DeshadowError(
            f"Cannot write {path}: several frames need a TIFF, and the shapes and types they had."
        )
    try:
        own = in_layout if kind.encode is None else kind.name == source.format
        pixels = fit_pixels(pixels, source, kind, unfit) if kind.encode else pixels
        metadata = fit_metadata(source, kind, own, unfit)
        if kind.encode:
            data = kind.encode(pixels, with_record(metadata) if "xmp" in kind else metadata, unfit)
        else:
            from .tiff.writing import encode_tiff

            pages = photos if in_layout else [PhotoFile(pixels, replace(metadata, tiff=None))]
            data = encode_tiff(pages, path.name, lost)
    except DeshadowError:
        raise
    except (OSError, ValueError, RuntimeError, EOFError) as error:
        raise DeshadowError(f"Cannot write {path} as {kind.name}: {error}") from error
    commit(path, data, _metadata_for_sidecars(source, metadata, kind, pixels), lost, overwrite)
    _warn_of_losses(path, resized, source.name, "They are true only of the photo at its own size.")
    if kind.name == source.format == "TIFF":
        advice = "They belong to pixels of the photo's own shape and type."
    else:
        better = (
            source.format
            if source.format in WRITABLE_FORMATS and source.format != kind.name
            else "TIFF"
        )
        advice = f"{kind.name} cannot keep them. Save as {better} to keep more."
    _warn_of_losses(path, unfit, source.name, advice)


def write_photo(
    path: PathLike, pixels: Array, metadata: Metadata | None = None, *, overwrite: bool = False
) -> None:
    """Write (H, W) or (H, W, C) pixels atomically, in the format that the name's ending gives.

    Pass the source's ``metadata`` to carry over all else that its file held: profiles and tags,
    a TIFF's other pages, mask and overviews, and a world file. A `DeshadowWarning` names the file
    and whatever could not be kept.
    """
    _write(Path(path), [PhotoFile(pixels, metadata or Metadata())], overwrite)


def write_frames(path: PathLike, frames: Sequence[PhotoFile], *, overwrite: bool = False) -> None:
    """Write a TIFF with new pixels in frames that `read_frames` gave, and the rest as it was."""
    if len({it.metadata.tiff and id(it.metadata.tiff.layout) for it in frames}) != 1:
        raise DeshadowError(f"Cannot write {path}: give frames from one call of read_frames.")
    _write(Path(path), frames, overwrite)
