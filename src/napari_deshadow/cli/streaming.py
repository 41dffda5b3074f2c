"""The part of ``deshadow remove`` that streams a tiled TIFF, if it is one to stream."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.errors import DeshadowError
from ..core.types import Progress
from ..io.atomic import make_folder
from ..io.project.presets import Preset
from .printing import note, progress_bar

if TYPE_CHECKING:
    from ..batch.survey.files import Streaming
    from ..io.images.change_rasters import ChangeFiles
    from ..io.project.mark_files import Frames
    from ..io.project.work import Work

TIFF_SIGNATURES = (b"II", b"MM")


@dataclass(frozen=True)
class SurveyRun:
    """Each method says whether it has streamed the photo. If not, that is to be read whole."""

    output: Path
    overwrite: bool
    stream: bool | None
    scheduler: str | None
    workers: int | None
    max_pixels: int | None
    whole_only: list[str]
    """The options in use that cannot be streamed."""
    frames: "Frames"
    changes: "ChangeFiles"
    intermediates: Path | None

    @property
    def _is_requested(self) -> bool:
        return bool(self.stream or self.scheduler)

    def _may_stream(self, photo: Path) -> bool:
        """A first look, which spares other formats the imports."""
        from ..io.images.metadata import FORMATS, RAW_SUFFIXES

        if self.stream is False:
            if self.scheduler:
                raise DeshadowError(
                    "--scheduler streams the photo, so it cannot go with --no-stream."
                )
            return False
        if photo.suffix.lower() not in (*FORMATS, *RAW_SUFFIXES):  # GDAL may read it
            return True
        with suppress(OSError), photo.open("rb") as file:
            return self._is_requested or file.read(2) in TIFF_SIGNATURES
        return False

    def _streaming(self, progress: Progress) -> "Streaming":
        from ..batch.survey.files import Streaming

        return Streaming(self.overwrite, self.scheduler, self.workers, self.max_pixels, progress)

    def _prepare_intermediates(self) -> None:
        if self.intermediates:
            make_folder(self.intermediates)
            note("Of the intermediates, a streamed run has only mask.tif and gain.tif.")

    def try_remove(
        self, photo: Path, marks: dict[str, Any], preset: Preset, bands: dict[str, Any]
    ) -> bool:
        """By files of marks."""
        if not self._may_stream(photo):
            return False
        from ..batch.survey.selection import streams
        from ..io.project.mark_files import requested_frames

        axis = bands.get("channel_axis")
        if not streams(
            photo, self.output, self._is_requested, self.whole_only, axis, self.max_pixels
        ):
            return False
        requested_frames(self.frames, 1, photo)
        with progress_bar() as progress:
            streaming = self._streaming(progress)
            self._prepare_intermediates()
            streaming.check(photo, marks, self.output, self.changes)
            survey = streaming.learn(photo, marks, preset, bands)
            streaming.write(survey, self.output, marks, self.changes)
        return True

    def try_replay(self, work: "Work", accept_changed: bool, **brushed: Path | None) -> bool:
        """By saved work."""
        if not self._may_stream(work.photo):
            return False
        with progress_bar() as progress:
            streaming = self._streaming(progress)
            if taken := streaming.takes(work, self.output, self._is_requested, self.whole_only):
                self._prepare_intermediates()
                streaming.replay(work, self.output, accept_changed, self.changes, **brushed)
        return taken
