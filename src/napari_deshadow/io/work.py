"""Saved work: strokes, mask edits, settings and a reference to the photo, in one ZIP file.

The format is described in docs/formats.md.
"""

import hashlib
import os
import warnings
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import DeshadowError, DeshadowWarning
from ..core.inputs.photo import prepare_photo
from ..core.pipeline import Pipeline, finish, prepare_marks, with_edits
from ..core.result import Result
from ..core.types import Array
from .atomic import PathLike, write_bytes
from .documents import decode_document, encode_document
from .limits import MAX_PIXELS, MAX_WORK_BYTES
from .metadata import Metadata, PhotoFile
from .presets import MAX_BYTES, Preset, preset_from
from .reading import decode_photo, read_photo
from .strokes import LIT_VALUE, SHADOW_VALUE, encode_strokes
from .writing import encode_png

VERSION = 1
SUFFIX = ".deshadow"
DOCUMENT = "work.json"
BAND_OPTIONS = ("channel_axis", "alpha", "nodata", "value_range")


@dataclass(frozen=True, eq=False)
class Work:
    """All that it takes to get a result again."""

    photo: Path
    fingerprint: str
    """Of the photo's pixels when the work was saved."""
    preset: Preset
    lit: Array | None = None
    shadow: Array | None = None
    mask: Array | None = None
    edits: Array | None = None
    """int8, of any size: 1 where painted into the mask, -1 where erased."""
    options: dict[str, Any] = field(default_factory=dict)
    """What was said about the bands. ``channel_axis`` is that of a TIFF stack."""

    def open_photo(
        self, *, accept_changed: bool = False, max_pixels: int = MAX_PIXELS
    ) -> PhotoFile:
        """Read the photo, and report it if its pixels are not those that were marked."""
        if not self.photo.is_file():
            raise DeshadowError(
                f"The saved work's photo, {self.photo}, is missing. Put it beside the saved work."
            )
        photo = read_photo(
            self.photo, max_pixels=max_pixels, channel_axis=self.options.get("channel_axis")
        )
        if fingerprint(photo.pixels) != self.fingerprint:
            changed = f"{self.photo} has changed since the work was saved."
            if not accept_changed:
                raise DeshadowError(
                    f"{changed} Pass --accept-changed (accept_changed=True) to go on."
                )
            warnings.warn(f"{changed} The result may differ.", DeshadowWarning, stacklevel=2)
        return photo

    def replay(self, photo: PhotoFile | None = None) -> Result:
        """Run with the saved marks and settings."""
        photo = photo or self.open_photo()
        options: dict[str, Any] = photo.options | self.options | {"channel_axis": -1}
        prepared = prepare_photo(photo.pixels, **options)
        strokes = (self.lit, self.shadow) if self.mask is None else (None, None)
        marks = with_edits(prepared, prepare_marks(prepared, *strokes, self.mask), self.edits)
        method, parameters = self.preset.method, self.preset.parameters
        stages = Pipeline().run(prepared, marks, method, parameters)
        return Result(finish(stages), method, parameters, stages)


def fingerprint(pixels: Array) -> str:
    """The SHA-256 of upright pixels, so that a change to the metadata alone does not count."""
    digest = hashlib.sha256(f"{pixels.dtype.name} {pixels.shape}".encode())
    for row in pixels:
        digest.update(row.astype(pixels.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def save_work(path: PathLike, work: Work, *, overwrite: bool = False) -> None:
    """Write saved work. The photo is referred to, not copied."""
    photo = work.photo.resolve()
    try:
        relative = Path(os.path.relpath(photo, Path(path).resolve().parent)).as_posix()
    except ValueError:  # another drive
        relative = photo.name
    reference = {"path": relative, "absolute_path": photo.as_posix(), "sha256": work.fingerprint}
    settings = {"method": work.preset.method, "parameters": vars(work.preset.parameters)}
    pictures = {}
    if work.lit is not None and work.shadow is not None:
        pictures["strokes.png"] = encode_strokes(work.lit, work.shadow)
    if work.mask is not None:
        pictures["mask.png"] = work.mask * np.uint8(255)
    if work.edits is not None:
        pictures["edits.png"] = encode_strokes(work.edits > 0, work.edits < 0)
    with zipfile.ZipFile(buffer := BytesIO(), "w") as archive:
        content = {"photo": reference, **settings, "bands": work.options}
        archive.writestr(DOCUMENT, encode_document("saved work", VERSION, content))
        for name, pixels in pictures.items():
            archive.writestr(name, encode_png(pixels, Metadata()))
    write_bytes(path, buffer.getbuffer(), overwrite=overwrite)


def _locate(reference: dict[str, str], folder: Path) -> Path:
    """The photo where it lay relative to the work; else beside it; else where it was."""
    relative = Path(reference["path"])
    places = [folder / relative, folder / relative.name, Path(reference["absolute_path"])]
    return next((place for place in places if place.is_file()), places[0])


def _unpack(
    archive: zipfile.ZipFile, path: Path, max_pixels: int, check: Callable[[int], None]
) -> Work:
    check(sum(member.file_size for member in archive.infolist()))
    with archive.open(DOCUMENT) as file:
        document = decode_document(file.read(MAX_BYTES), "saved work", VERSION, path)

    def picture(name: str) -> Array | None:
        if name not in archive.namelist():
            return None
        pixels = decode_photo(BytesIO(archive.read(name)), path / name, max_pixels).pixels
        if pixels.ndim != 2:
            raise ValueError(f"{name} is not grey")
        return pixels

    strokes, mask, edits = map(picture, ("strokes.png", "mask.png", "edits.png"))
    options = {name: value for name, value in document["bands"].items() if name in BAND_OPTIONS}
    return Work(
        _locate(document["photo"], path.parent),
        document["photo"]["sha256"],
        preset_from(document, path),
        None if strokes is None else strokes == LIT_VALUE,
        None if strokes is None else strokes == SHADOW_VALUE,
        None if mask is None else mask > 0,
        None
        if edits is None
        else (edits == LIT_VALUE).view(np.int8) - (edits == SHADOW_VALUE).view(np.int8),
        options,
    )


def load_work(
    path: PathLike, *, max_bytes: int = MAX_WORK_BYTES, max_pixels: int = MAX_PIXELS
) -> Work:
    """Read saved work. ``load_work(path).replay()`` gives its result."""
    path = Path(path)

    def check(size: int) -> None:
        if size > max_bytes:
            raise DeshadowError(
                f"{path} holds {size:,} bytes, over the limit of {max_bytes:,}. "
                "Raise it with --max-work-bytes (max_bytes)."
            )

    try:
        check(path.stat().st_size)
        with zipfile.ZipFile(path) as archive:
            return _unpack(archive, path, max_pixels, check)
    except DeshadowError:
        raise
    except OSError as error:
        raise DeshadowError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        RuntimeError,
        SyntaxError,
    ) as error:
        raise DeshadowError(
            f"Cannot read {path}: it is damaged, or is not saved work ({error})."
        ) from error
