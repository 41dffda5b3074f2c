"""The mask and the gain: rasters that say which pixels a run changed, and by how much."""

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
from .provenance import recording
from .sidecars import protected_files, refuse_inputs

MASK, GAIN = "mask", "gain"


@dataclass(frozen=True, eq=False)
class Relit:
    """One frame before and after a run. Both are (H, W) or (H, W, C)."""

    before: Array
    after: Array
    encoding: Encoding
    metadata: Metadata
    """That of the result."""

    @classmethod
    def of(cls, source: PhotoFile, result: Result) -> "Relit":
        """Pair a photo with its result, whose metadata then records the run."""
        encoding, preset = result.stages.photo.encoding, Preset(result.method, result.parameters)
        metadata = replace(source.metadata, alpha=encoding.alpha)
        metadata = recording(metadata, preset, result.detector, encoding)
        return cls(source.pixels, metadata.kept_valid(result.image), encoding, metadata)

    @property
    def photo(self) -> PhotoFile:
        """The result, ready to be written."""
        return PhotoFile(self.after, self.metadata)


@dataclass(frozen=True)
class ChangeFiles:
    """Where the mask and the gain are to be written. There may be none."""

    kinds: dict[Path, str] = field(default_factory=dict)
    """`MASK` or `GAIN`, by path."""

    @classmethod
    def named(cls, mask: PathLike | None, gain: PathLike | None) -> "ChangeFiles":
        """Take two files' names, of which either may be missing."""
        given = [(Path(path), kind) for path, kind in ((mask, MASK), (gain, GAIN)) if path]
        for path, kind in given:
            if FORMATS.get(path.suffix.lower()) != "TIFF":
                raise DeshadowError(f"Cannot write {path}: the {kind} is a TIFF. End it in .tif.")
        check_distinct([path for path, _ in given])
        return cls(dict(given))

    def check(self, overwrite: bool) -> None:
        """Refuse, before any work is done, files that cannot be written."""
        for path in self.kinds:
            check_target(path, overwrite)

    def of_frame(self, name: object) -> "ChangeFiles":
        """Return the files for one of several frames."""
        kinds = self.kinds.items()
        return ChangeFiles({path.with_stem(f"{path.stem}_{name}"): kind for path, kind in kinds})

    @contextmanager
    def undone_on_failure(self) -> Iterator[None]:
        """Remove the files that appear meanwhile, if their result then cannot be written."""
        new = [path for path in self.kinds if not path.exists()]
        try:
            yield
        except BaseException:
            for path in new:
                with suppress(OSError):
                    path.unlink()
            raise

    @contextmanager
    def written(self, target: Path, frames: Mapping[str, Relit], overwrite: bool) -> Iterator[None]:
        """Write the rasters of some frames, by name. The body then writes the result, ``target``.

        They come first, since a result that is there counts as finished.
        """
        files = {name: self.of_frame(name) if len(frames) > 1 else self for name in frames}
        every = ChangeFiles(
            {path: kind for own in files.values() for path, kind in own.kinds.items()}
        )
        every.check(overwrite)
        with every.undone_on_failure():
            for name, relit in frames.items() if self.kinds else ():
                from .tiff.changes import ChangeWriter  # other runs are spared importing tifffile

                refuse_inputs([target], protected_files(target, relit.metadata))
                writer = ChangeWriter(
                    files[name].kinds, relit.after.shape, relit.encoding, relit.metadata
                )
                with closing(writer):
                    writer.put_whole(relit.before, relit.after)
                    writer.finish(overwrite)
            yield


NO_CHANGES = ChangeFiles()


@dataclass(frozen=True)
class ChangeFolders:
    """Where a batch writes each photo's mask and gain. Either may be missing."""

    mask: Path | None = None
    gain: Path | None = None

    @classmethod
    def named(cls, mask: PathLike | None, gain: PathLike | None) -> "ChangeFolders":
        """Take two folders' names, and refuse one that cannot be written."""
        folders = cls(*(Path(folder).absolute() if folder else None for folder in (mask, gain)))
        for folder in folders.given:
            check_folder(folder)
        return folders

    @property
    def given(self) -> list[Path]:
        """The folders that are named."""
        return [folder for folder in (self.mask, self.gain) if folder]

    def files_for(self, result: Path) -> ChangeFiles:
        """Return the files that go with one result."""
        folders = {MASK: self.mask, GAIN: self.gain}.items()
        return ChangeFiles({at / f"{result.stem}_{kind}.tif": kind for kind, at in folders if at})


def check_distinct(targets: list[Path]) -> None:
    """Refuse to write two things under one name."""
    seen = set[Path]()
    for target in targets:
        if (place := target.resolve()) in seen:
            raise DeshadowError(f"Two of the outputs would both be written as {target}.")
        seen.add(place)
