"""Name and write the change rasters, which say which pixels a run changed, and by how much.

There are two kinds. The mask is 255 where any band changed, and the gain is the new light over the
old. `tiff.changes` computes and encodes them.
"""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...core.errors import DeshadowError
from ...core.model.encoding import Encoding
from ...core.result import Result
from ...core.types import Array
from ..atomic import PathLike, check_folder, check_target
from ..project.presets import Preset
from .metadata import FORMATS, Metadata, PhotoFile
from .provenance import record_settings
from .sidecars import protected_files, refuse_inputs

# The kinds of change raster. These words also appear in file names and messages.
MASK = "mask"
GAIN = "gain"


@dataclass(frozen=True, eq=False)
class RelitFrame:
    """One frame before and after a run."""

    before: Array
    """(H, W) or (H, W, C): the photo's pixels."""
    after: Array
    """The result's pixels, of the same shape."""
    encoding: Encoding
    """How the run converted stored values to light."""
    metadata: Metadata
    """The metadata to write with the result."""

    @classmethod
    def of(cls, source: PhotoFile, result: Result) -> "RelitFrame":
        """Pair a photo with its result, and record the run's settings in the metadata."""
        encoding = result.stages.photo.encoding
        preset = Preset(result.method, result.parameters)
        metadata = replace(source.metadata, alpha=encoding.alpha)
        metadata = record_settings(metadata, preset, result.detector, encoding)
        return cls(source.pixels, metadata.avoid_nodata(result.image), encoding, metadata)

    @property
    def photo(self) -> PhotoFile:
        """The result, ready to be written."""
        return PhotoFile(self.after, self.metadata)


@dataclass(frozen=True)
class ChangeFiles:
    """The files to which one result's change rasters are to be written. There may be none."""

    kinds: dict[Path, str] = field(default_factory=dict)
    """`MASK` or `GAIN`, by path."""

    @classmethod
    def named(cls, mask: PathLike | None, gain: PathLike | None) -> "ChangeFiles":
        """Take the user's two paths, or None. Raise unless they are different TIFF files."""
        files = [(Path(path), kind) for path, kind in ((mask, MASK), (gain, GAIN)) if path]
        for path, kind in files:
            if FORMATS.get(path.suffix.lower()) != "TIFF":
                raise DeshadowError(f"Cannot write {path}: the {kind} is a TIFF. End it in .tif.")
        check_distinct([path for path, _ in files])
        return cls(dict(files))

    def check(self, overwrite: bool) -> None:
        """Raise `DeshadowError` if a file cannot be written. Call this before doing any work."""
        for path in self.kinds:
            check_target(path, overwrite)

    def of_frame(self, name: object) -> "ChangeFiles":
        """Return the files for one of several frames: mask.tif becomes mask_3.tif for frame 3."""
        return ChangeFiles(
            {path.with_stem(f"{path.stem}_{name}"): kind for path, kind in self.kinds.items()}
        )

    @contextmanager
    def undone_on_failure(self) -> Iterator[None]:
        """If the body raises, remove those of the files that did not exist before it."""
        new_paths = [path for path in self.kinds if not path.exists()]
        try:
            yield
        except BaseException:
            for path in new_paths:
                with suppress(OSError):
                    path.unlink()
            raise

    @contextmanager
    def written(
        self, target: Path, frames: Mapping[str, RelitFrame], overwrite: bool
    ) -> Iterator[None]:
        """Write the change rasters, and then let the body write the result.

        The rasters come first, because a batch takes an existing result to be finished. If anything
        fails, the new rasters are removed.

        Parameters
        ----------
        target : Path
            The result's file.
        frames : mapping of str to RelitFrame
            The relit frames by name. If there are several, each name is added to the file names.
        overwrite : bool
            Whether to replace existing files.
        """
        files_by_frame = {name: self.of_frame(name) if len(frames) > 1 else self for name in frames}
        all_kinds: dict[Path, str] = {}
        for files in files_by_frame.values():
            all_kinds |= files.kinds
        all_files = ChangeFiles(all_kinds)
        all_files.check(overwrite)
        with all_files.undone_on_failure():
            if self.kinds:
                for name, frame in frames.items():
                    refuse_inputs([target], protected_files(target, frame.metadata))
                    files_by_frame[name]._write_frame(frame, overwrite)
            yield

    def _write_frame(self, frame: RelitFrame, overwrite: bool) -> None:
        # This import is late, so that other runs do not wait for tifffile to load.
        from .tiff.changes import ChangeWriter

        writer = ChangeWriter(self.kinds, frame.after.shape, frame.encoding, frame.metadata)
        with closing(writer):
            writer.put_whole(frame.before, frame.after)
            writer.finish(overwrite)


NO_CHANGES = ChangeFiles()
"""Asks for no change rasters."""


@dataclass(frozen=True)
class ChangeFolders:
    """The folders in which a batch writes each photo's mask and gain. Either may be None."""

    mask: Path | None = None
    gain: Path | None = None

    @classmethod
    def named(cls, mask: PathLike | None, gain: PathLike | None) -> "ChangeFolders":
        """Take the user's two paths, or None. Raise if a folder cannot be created or written in."""
        folders = cls(
            mask=Path(mask).absolute() if mask else None,
            gain=Path(gain).absolute() if gain else None,
        )
        for folder in folders.given:
            check_folder(folder)
        return folders

    @property
    def given(self) -> list[Path]:
        """The folders that are not None."""
        return [folder for folder in (self.mask, self.gain) if folder]

    def files_for(self, result: Path) -> ChangeFiles:
        """Return the files for one result: a_mask.tif and a_gain.tif for a.png."""
        kinds = {}
        for kind, folder in ((MASK, self.mask), (GAIN, self.gain)):
            if folder:
                kinds[folder / f"{result.stem}_{kind}.tif"] = kind
        return ChangeFiles(kinds)


def check_distinct(targets: list[Path]) -> None:
    """Raise `DeshadowError` if two outputs would be written to the same file."""
    seen: set[Path] = set()
    for target in targets:
        resolved = target.resolve()
        if resolved in seen:
            raise DeshadowError(f"Two of the outputs would both be written as {target}.")
        seen.add(resolved)
