"""Saved work: strokes, retouching, mask edits, settings and a reference to the photo, as a ZIP.

The format is described in docs/formats.md.
"""

import os
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

from ...core.errors import DeshadowError, DeshadowWarning
from ...core.mark_preparation import reduce_marks
from ...core.model.marks import Marks
from ...core.model.photo import prepare_photo
from ...core.pipeline import finish
from ...core.result import Result
from ...core.types import Array, Frame, Progress, no_progress
from ..atomic import PathLike, write_bytes
from ..documents import decode_document, encode_document
from ..images.band_options import user_options
from ..images.formats import png
from ..images.metadata import Metadata, PhotoFile
from ..images.reading import decode_photo, read_photo
from ..images.stacks import frame_of, open_stack
from ..limits import MAX_PIXELS, MAX_WORK_BYTES
from ..models.network import new_pipeline
from .mark_pictures import fingerprint, marks_from_pictures, marks_to_pictures
from .presets import MAX_BYTES, Preset, preset_from_document

VERSION = 4
VERSION_WITHOUT_BANDS = (
    3  # work that names no bands is written as this, so that older releases open it
)
SUFFIX = ".deshadow"
DOCUMENT = "work.json"
DAMAGED_FILE_ERRORS = (
    zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, AttributeError,
    RuntimeError, SyntaxError,
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Work:
    """All that it takes to get a result again. Of a stack, the marks are those of `frame`."""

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
    auto: bool = False
    """Find the shadows with no strokes needed."""
    frame: Frame = ()
    other_frames: dict[Frame, Marks[Array]] = field(default_factory=dict)
    touch_up: Array | None = None
    restore: Array | None = None

    @classmethod
    def of_frames(
        cls, photo: Path, preset: Preset, frames: dict[Frame, Marks[Array]], options: dict[str, Any]
    ) -> "Work":
        """Work whose own marks are those of the first frame given."""
        (frame, first), *others = frames.items()
        return cls(
            photo,
            first.fingerprint,
            preset,
            lit=first.lit,
            shadow=first.shadow,
            mask=first.mask,
            edits=first.edits,
            options=options,
            auto=first.auto,
            frame=frame,
            other_frames=dict(others),
            touch_up=first.touch_up,
            restore=first.restore,
        )

    @property
    def frames(self) -> dict[Frame, Marks[Array]]:
        """The marks of every frame, those of `frame` first."""
        own = Marks(
            self.lit,
            self.shadow,
            self.mask,
            touch_up=self.touch_up,
            restore=self.restore,
            auto=self.auto,
            fingerprint=self.fingerprint,
        )
        return {self.frame: own.with_edits(self.edits), **self.other_frames}

    def open_all(self, *, accept_changed: bool = False, max_pixels: int = MAX_PIXELS) -> PhotoFile:
        """Read the photo or the whole stack, and report it if it is not what was marked."""
        if not self.photo.is_file():
            raise DeshadowError(
                f"The saved work's photo, {self.photo}, is missing. Put it beside the saved work."
            )
        axis = self.options.get("channel_axis")
        if self.frame:
            photo = open_stack(
                self.photo, len(self.frame), max_pixels=max_pixels, channel_axis=axis
            )
        else:
            photo = read_photo(self.photo, max_pixels=max_pixels, channel_axis=axis, frame=0)
        photo = replace(photo, metadata=photo.metadata.told(self.options))
        frames, changed = self.frames, f"{self.photo} has changed since the work was saved."
        for frame in frames:
            if any(at >= count for at, count in zip(frame, photo.pixels.shape, strict=False)):
                raise DeshadowError(f"{changed} It has no frame {frame_name(frame)} now.")
        if any(fingerprint(photo.pixels[at]) != frames[at].fingerprint for at in frames):
            if not accept_changed:
                raise DeshadowError(
                    f"{changed} Pass --accept-changed (accept_changed=True) to go on."
                )
            warnings.warn(f"{changed} The result may differ.", DeshadowWarning, stacklevel=2)
        return photo

    def open_photo(
        self, *, accept_changed: bool = False, max_pixels: int = MAX_PIXELS
    ) -> PhotoFile:
        """Like `open_all`, but of a stack only `frame`."""
        photo = self.open_all(accept_changed=accept_changed, max_pixels=max_pixels)
        return frame_of(photo, self.frame)

    def band_options(self, photo: PhotoFile) -> dict[str, Any]:
        """The keywords that describe the opened photo's bands."""
        return photo.metadata.told(self.options).options | {"channel_axis": -1}

    def replay(self, photo: PhotoFile | None = None, progress: Progress = no_progress) -> Result:
        """Run with the saved marks and settings."""
        photo = photo or self.open_photo()
        prepared = prepare_photo(photo.pixels, **self.band_options(photo))
        marks = reduce_marks(prepared, self.frames[self.frame].in_effect())
        method = self.preset.method
        parameters = self.preset.parameters
        # The pipeline is not kept, so that its cache is freed before the full-size rendering.
        stages = new_pipeline().run(prepared, marks, method, parameters, progress=progress)
        return Result(finish(stages, progress), method, parameters, stages)


def frame_name(frame: Frame) -> str:
    """Such as ``3``, or ``3-1`` with two axes of frames."""
    return "-".join(map(str, frame))


def _member_folder(frame: Frame) -> str:
    return f"frames/{frame_name(frame)}/" if frame else ""


def encode_work(path: PathLike, work: Work) -> memoryview:
    """The content of a file of saved work that is to lie at ``path``."""
    photo, frames = work.photo.resolve(), work.frames
    try:
        relative = Path(os.path.relpath(photo, Path(path).resolve().parent)).as_posix()
    except ValueError:  # another drive
        relative = photo.name
    options = user_options(work.options)
    version = VERSION_WITHOUT_BANDS if options.get("bands") is None else VERSION
    content = {
        "photo": {"path": relative, "absolute_path": photo.as_posix()},
        "method": work.preset.method,
        "parameters": vars(work.preset.parameters),
        "bands": options,
        "frames": [
            {"index": at, "sha256": it.fingerprint, "auto": it.auto, "finished": it.is_finished}
            for at, it in frames.items()
        ],
    }
    with zipfile.ZipFile(buffer := BytesIO(), "w") as archive:
        archive.writestr(DOCUMENT, encode_document("saved work", version, content))
        for frame, frame_marks in frames.items():
            for name, pixels in marks_to_pictures(frame_marks).items():
                archive.writestr(_member_folder(frame) + name, png.encode(pixels, Metadata(), []))
    return buffer.getbuffer()


def save_work(path: PathLike, work: Work, *, overwrite: bool = False) -> None:
    """Write saved work. The photo is referred to, not copied."""
    write_bytes(path, encode_work(path, work), overwrite=overwrite)


def _locate_photo(reference: dict[str, str], folder: Path) -> Path:
    """The photo where it lay relative to the work; else beside it; else where it was."""
    relative = Path(reference["path"])
    places = [folder / relative, folder / relative.name, Path(reference["absolute_path"])]
    return next((place for place in places if place.is_file()), places[0])


def _upgrade_version_1(document: dict[str, Any], members: list[str]) -> dict[str, Any]:
    """Version 1 held one photo, with its hash beside its path. It had the same members."""
    finished = "strokes.png" in members or "mask.png" in members
    only = {"index": [], "sha256": document["photo"]["sha256"], "auto": False, "finished": finished}
    return document | {"frames": [only]}


@contextmanager
def _open_archive(
    path: Path, max_bytes: int, data: bytes | None
) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    """The archive, and its document as of the newest version. Any damage becomes one error."""

    def check(size: int) -> None:
        if size > max_bytes:
            raise DeshadowError(
                f"{path} holds {size:,} bytes, over the limit of {max_bytes:,}. "
                "Raise it with --max-work-bytes (max_bytes)."
            )

    try:
        check(path.stat().st_size if data is None else len(data))
        with zipfile.ZipFile(path if data is None else BytesIO(data)) as archive:
            check(sum(member.file_size for member in archive.infolist()))
            with archive.open(DOCUMENT) as file:
                document = decode_document(file.read(MAX_BYTES), "saved work", VERSION, path)
            if document["version"] == 1:
                document = _upgrade_version_1(document, archive.namelist())
            yield archive, document  # versions 2 and 3 only lack what version 4 may leave out
    except DeshadowError:
        raise
    except OSError as error:
        raise DeshadowError(f"Cannot read {path}: {error.strerror or error}.") from error
    except DAMAGED_FILE_ERRORS as error:
        raise DeshadowError(
            f"Cannot read {path}: it is damaged, or is not saved work ({error})."
        ) from error


def _frame_entries(document: dict[str, Any]) -> dict[Frame, dict[str, Any]]:
    entries = {tuple(entry["index"]): entry for entry in document["frames"]}
    positions = [at for frame in entries for at in frame]
    if len(set(map(len, entries))) != 1 or any(type(at) is not int or at < 0 for at in positions):
        raise ValueError("its frames are not those of one stack")
    if any(not isinstance(entry.get("auto", False), bool) for entry in entries.values()):
        raise ValueError("auto must be true or false")
    return entries


def peek_work(
    path: PathLike, *, max_bytes: int = MAX_WORK_BYTES, data: bytes | None = None
) -> tuple[Path, bool]:
    """The photo of saved work, and whether it has marks enough to run. Decodes no picture."""
    with _open_archive(Path(path), max_bytes, data) as (_, document):
        finished = any(entry["finished"] for entry in document["frames"])
        return _locate_photo(document["photo"], Path(path).parent), finished


def load_work(
    path: PathLike,
    *,
    max_bytes: int = MAX_WORK_BYTES,
    max_pixels: int = MAX_PIXELS,
    data: bytes | None = None,
) -> Work:
    """Read saved work. ``load_work(path).replay()`` gives its result.

    With ``data``, that is taken for the file's content.
    """
    path = Path(path)
    with _open_archive(path, max_bytes, data) as (archive, document):

        def picture(frame: Frame, name: str) -> Array | None:
            if (name := _member_folder(frame) + name) not in archive.namelist():
                return None
            pixels = decode_photo(BytesIO(archive.read(name)), path / name, max_pixels).pixels
            if pixels.ndim != 2:
                raise ValueError(f"{name} is not grey")
            return pixels

        frames = {
            at: marks_from_pictures(partial(picture, at), it["sha256"], it.get("auto", False))
            for at, it in _frame_entries(document).items()
        }
        options = user_options(document["bands"])
        photo = _locate_photo(document["photo"], path.parent)
        return Work.of_frames(photo, preset_from_document(document, path), frames, options)


def list_work(folder: PathLike) -> list[Path]:
    """The saved work in a folder, in order."""
    try:
        paths = sorted(path for path in Path(folder).iterdir() if path.suffix.lower() == SUFFIX)
    except OSError as error:
        raise DeshadowError(f"Cannot read the folder {folder}: {error.strerror}.") from error
    return [path for path in paths if not path.name.startswith(".") and not path.is_dir()]
