"""Read, write and replay saved work.

A ``.deshadow`` file is a ZIP archive. Its ``work.json`` holds the settings and a reference to the
photo, and PNG pictures hold the marks. The manual's page on formats describes every member.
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
from ...core.pipeline import render_result
from ...core.result import Result
from ...core.types import Array, Frame, Progress, no_progress
from ..atomic import PathLike, write_bytes
from ..documents import decode_document, encode_document
from ..images.band_options import user_options
from ..images.formats import png
from ..images.metadata import Metadata, PhotoFile
from ..images.reading import decode_photo, read_photo
from ..images.stacks import extract_frame, open_stack
from ..limits import MAX_PIXELS, MAX_WORK_BYTES
from ..models.network import new_pipeline
from .mark_pictures import fingerprint, marks_from_pictures, marks_to_pictures
from .presets import MAX_BYTES, Preset, preset_from_document

VERSION = 4
# Work that chooses no bands is written as version 3, so that older releases can open it.
VERSION_WITHOUT_BANDS = 3
SUFFIX = ".deshadow"
DOCUMENT = "work.json"
# What a damaged archive, a damaged picture or JSON of the wrong structure may raise.
DAMAGED_FILE_ERRORS = (
    zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, AttributeError,
    RuntimeError, SyntaxError,
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Work:
    """The marks, the settings and the path of a photo: all that is needed to get a result again.

    `load_work` returns one, and `replay` runs it. The photo's pixels are not part of it. For a
    stack, the marks in the attributes are those of `frame`, and `frames` has those of every frame.
    """

    photo: Path
    """The photo's file."""
    fingerprint: str
    """The SHA-256 of the photo's pixels when the work was saved."""
    preset: Preset
    """The method and its parameters."""
    lit: Array | None = None
    """Boolean (H, W): the strokes on lit ground."""
    shadow: Array | None = None
    """Boolean (H, W): the strokes in the shadow."""
    mask: Array | None = None
    """Boolean (H, W): the whole shadow. It takes the place of the strokes."""
    edits: Array | None = None
    """int8, of any size: 1 where the user painted into the detected mask, and -1 where erased."""
    options: dict[str, Any] = field(default_factory=dict)
    """The band options that the user gave. ``channel_axis`` refers to the axes of the file."""
    auto: bool = False
    """Whether to find the shadows without strokes."""
    frame: Frame = ()
    """The index, on each axis of frames, of the frame that `replay` runs. ``()`` for a photo."""
    other_frames: dict[Frame, Marks[Array]] = field(default_factory=dict)
    """The marks of a stack's other marked frames, by their index."""
    touch_up: Array | None = None
    """Boolean (H, W): where the light is to be evened to match its surroundings."""
    restore: Array | None = None
    """Boolean (H, W): where the photo is to stay as it was."""

    @classmethod
    def of_frames(
        cls, photo: Path, preset: Preset, frames: dict[Frame, Marks[Array]], options: dict[str, Any]
    ) -> "Work":
        """Make work from the marks of each frame. The first of them becomes `frame`."""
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
        """The marks of every marked frame by its index, starting with `frame`."""
        marks = Marks(
            self.lit,
            self.shadow,
            self.mask,
            touch_up=self.touch_up,
            restore=self.restore,
            auto=self.auto,
            fingerprint=self.fingerprint,
        )
        return {self.frame: marks.with_edits(self.edits), **self.other_frames}

    def open_all(self, *, accept_changed: bool = False, max_pixels: int = MAX_PIXELS) -> PhotoFile:
        """Read the photo or the whole stack, and check that it is the one that was marked.

        Parameters
        ----------
        accept_changed : bool, optional
            If the pixels of a marked frame have changed, warn in place of raising an error.
        max_pixels : int, optional
            A file with more pixels is refused. The default is 500 million.

        Returns
        -------
        PhotoFile
            The pixels, with the axes of frames first, and their metadata.

        Raises
        ------
        DeshadowError
            If the photo is missing, cannot be read, or has changed.
        """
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
        photo = replace(photo, metadata=photo.metadata.with_options(self.options))

        frames = self.frames
        changed = f"{self.photo} has changed since the work was saved."
        for frame in frames:
            if any(index >= count for index, count in zip(frame, photo.pixels.shape, strict=False)):
                raise DeshadowError(f"{changed} It has no frame {frame_name(frame)} now.")
        if any(fingerprint(photo.pixels[frame]) != frames[frame].fingerprint for frame in frames):
            if not accept_changed:
                raise DeshadowError(
                    f"{changed} Pass --accept-changed (accept_changed=True) to go on."
                )
            warnings.warn(f"{changed} The result may differ.", DeshadowWarning, stacklevel=2)
        return photo

    def open_photo(
        self, *, accept_changed: bool = False, max_pixels: int = MAX_PIXELS
    ) -> PhotoFile:
        """Read the photo, or only `frame` of a stack. The arguments are those of `open_all`."""
        photo = self.open_all(accept_changed=accept_changed, max_pixels=max_pixels)
        return extract_frame(photo, self.frame)

    def band_options(self, photo: PhotoFile) -> dict[str, Any]:
        """Return the keywords of `remove_shadow` that describe the bands of the opened photo."""
        # Reading the photo has moved its bands to the last axis.
        return photo.metadata.with_options(self.options).options | {"channel_axis": -1}

    def replay(self, photo: PhotoFile | None = None, progress: Progress = no_progress) -> Result:
        """Remove the shadows with the saved marks and settings.

        For a stack this gives the result of `frame` alone. `replay_folder` relights whole stacks.

        Parameters
        ----------
        photo : PhotoFile, optional
            The photo to run on. By default `open_photo` reads it. To run on a photo that has
            changed, pass ``work.open_photo(accept_changed=True)``.
        progress : callable, optional
            Called as ``progress(label, fraction)``. Raise from it to cancel.

        Returns
        -------
        Result
            The same kind of result as `remove_shadow` gives.

        Raises
        ------
        DeshadowError
            If the photo is missing or has changed, or the marks are not enough to run.
        """
        photo = photo or self.open_photo()
        prepared = prepare_photo(photo.pixels, **self.band_options(photo))
        marks = reduce_marks(prepared, self.frames[self.frame].in_effect())
        method = self.preset.method
        parameters = self.preset.parameters
        # The pipeline is not kept, so that its cache is freed before the full-size rendering.
        stages = new_pipeline().run(prepared, marks, method, parameters, progress=progress)
        return Result(render_result(stages, progress), method, parameters, stages)


def frame_name(frame: Frame) -> str:
    """Return a frame's index as text, such as ``3``, or ``3-1`` with two axes of frames."""
    return "-".join(map(str, frame))


def _member_folder(frame: Frame) -> str:
    """Return the folder of a frame's pictures in the archive."""
    return f"frames/{frame_name(frame)}/" if frame else ""


def encode_work(path: PathLike, work: Work) -> memoryview:
    """Return the bytes of saved work. The photo's path is stored relative to ``path``."""
    photo = work.photo.resolve()
    frames = work.frames
    try:
        relative = Path(os.path.relpath(photo, Path(path).resolve().parent)).as_posix()
    except ValueError:  # on Windows, the photo may be on another drive
        relative = photo.name
    options = user_options(work.options)
    version = VERSION_WITHOUT_BANDS if options.get("bands") is None else VERSION
    content = {
        "photo": {"path": relative, "absolute_path": photo.as_posix()},
        "method": work.preset.method,
        "parameters": vars(work.preset.parameters),
        "bands": options,
        "frames": [
            {
                "index": frame,
                "sha256": marks.fingerprint,
                "auto": marks.auto,
                "finished": marks.is_finished,
            }
            for frame, marks in frames.items()
        ],
    }
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(DOCUMENT, encode_document("saved work", version, content))
        for frame, marks in frames.items():
            for name, pixels in marks_to_pictures(marks).items():
                archive.writestr(_member_folder(frame) + name, png.encode(pixels, Metadata(), []))
    return buffer.getbuffer()


def save_work(path: PathLike, work: Work, *, overwrite: bool = False) -> None:
    """Write saved work atomically. The file refers to the photo, and holds no copy of it."""
    write_bytes(path, encode_work(path, work), overwrite=overwrite)


def _locate_photo(reference: dict[str, str], folder: Path) -> Path:
    """Look for the photo at its relative path, then beside the work, then at its absolute path."""
    relative = Path(reference["path"])
    candidates = [folder / relative, folder / relative.name, Path(reference["absolute_path"])]
    return next((path for path in candidates if path.is_file()), candidates[0])


def _upgrade_version_1(document: dict[str, Any], members: list[str]) -> dict[str, Any]:
    """Add the list of frames. Version 1 holds one photo, with its hash beside its path."""
    entry = {
        "index": [],
        "sha256": document["photo"]["sha256"],
        "auto": False,
        "finished": "strokes.png" in members or "mask.png" in members,
    }
    return document | {"frames": [entry]}


@contextmanager
def _open_archive(
    path: Path, max_bytes: int, data: bytes | None
) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    """Open saved work, and yield the archive and its document in the newest version.

    Errors from a damaged file become `DeshadowError`, also when they arise in the caller's block.
    """

    def check_bytes(size: int) -> None:
        if size > max_bytes:
            raise DeshadowError(
                f"{path} holds {size:,} bytes, over the limit of {max_bytes:,}. "
                "Raise it with --max-work-bytes (max_bytes)."
            )

    try:
        check_bytes(path.stat().st_size if data is None else len(data))
        with zipfile.ZipFile(path if data is None else BytesIO(data)) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()))
            with archive.open(DOCUMENT) as file:
                document = decode_document(file.read(MAX_BYTES), "saved work", VERSION, path)
            if document["version"] == 1:
                document = _upgrade_version_1(document, archive.namelist())
            # Versions 2 and 3 need no upgrade: they lack only what is optional in version 4.
            yield archive, document
    except DeshadowError:
        raise
    except OSError as error:
        raise DeshadowError(f"Cannot read {path}: {error.strerror or error}.") from error
    except DAMAGED_FILE_ERRORS as error:
        raise DeshadowError(
            f"Cannot read {path}: it is damaged, or is not saved work ({error})."
        ) from error


def _frame_entries(document: dict[str, Any]) -> dict[Frame, dict[str, Any]]:
    """Return the document's entry for each frame by its index, after checking the entries."""
    entries = {tuple(entry["index"]): entry for entry in document["frames"]}
    axis_counts = {len(frame) for frame in entries}
    indices = [index for frame in entries for index in frame]
    if len(axis_counts) != 1 or any(type(index) is not int or index < 0 for index in indices):
        raise ValueError("its frames are not those of one stack")
    if any(not isinstance(entry.get("auto", False), bool) for entry in entries.values()):
        raise ValueError("auto must be true or false")
    return entries


def peek_work(
    path: PathLike, *, max_bytes: int = MAX_WORK_BYTES, data: bytes | None = None
) -> tuple[Path, bool]:
    """Return the path of saved work's photo, and whether any frame has enough marks to run.

    This is fast, because it decodes no picture. The arguments are those of `load_work`.
    """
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
    """Read saved work from a ``.deshadow`` file.

    ``load_work(path).replay()`` gives its result. Versions 1 to 4 of the format are read.

    The photo is not read yet. It is looked for at its path relative to the file, then beside the
    file, and then at its absolute path. So a folder that holds both may be moved.

    Parameters
    ----------
    path : str or path-like
        The file, as written by the widget or by ``deshadow remove --save-work``.
    max_bytes : int, optional
        A file that is larger, packed or unpacked, is refused. The default is 1 GB.
    max_pixels : int, optional
        A picture of marks with more pixels is refused. The default is 500 million.
    data : bytes, optional
        The file's content, if it is already in memory. ``path`` then serves only to find the photo
        and to name the file in messages.

    Returns
    -------
    Work
        The marks, the settings and the photo's path.

    Raises
    ------
    DeshadowError
        If the file cannot be read, is damaged, is over a limit, or comes from a newer release.
    """
    path = Path(path)
    with _open_archive(path, max_bytes, data) as (archive, document):

        def read_picture(frame: Frame, file_name: str) -> Array | None:
            name = _member_folder(frame) + file_name
            if name not in archive.namelist():
                return None
            pixels = decode_photo(BytesIO(archive.read(name)), path / name, max_pixels).pixels
            if pixels.ndim != 2:
                raise ValueError(f"{name} is not grey")
            return pixels

        frames = {}
        for frame, entry in _frame_entries(document).items():
            frames[frame] = marks_from_pictures(
                partial(read_picture, frame), entry["sha256"], entry.get("auto", False)
            )
        options = user_options(document["bands"])
        photo = _locate_photo(document["photo"], path.parent)
        return Work.of_frames(photo, preset_from_document(document, path), frames, options)


def list_work(folder: PathLike) -> list[Path]:
    """Return the files of saved work in a folder, sorted by name. Hidden files are left out."""
    try:
        paths = sorted(path for path in Path(folder).iterdir() if path.suffix.lower() == SUFFIX)
    except OSError as error:
        raise DeshadowError(f"Cannot read the folder {folder}: {error.strerror}.") from error
    return [path for path in paths if not path.name.startswith(".") and not path.is_dir()]
