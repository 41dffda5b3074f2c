"""Decide whether ``deshadow remove`` streams its photo in tiles, and stream it if so."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.errors import DeshadowError
from ..core.types import Progress
from ..io.atomic import make_folder
from ..io.project.presets import Preset
from .printing import print_note, progress_bar

if TYPE_CHECKING:
    from ..batch.survey.files import SurveyStreamer
    from ..io.images.change_rasters import ChangeFiles
    from ..io.project.mark_files import Frames
    from ..io.project.work import Work

TIFF_SIGNATURES = (b"II", b"MM")  # the first two bytes of a TIFF, in each byte order


@dataclass(frozen=True)
class SurveyRun:
    """The options of ``deshadow remove`` that matter for streaming."""

    output: Path
    overwrite: bool
    stream: bool | None
    """True for --stream, False for --no-stream, and None to decide by the photo's size."""
    scheduler: str | None
    workers: int | None
    max_pixels: int | None
    unstreamable_options: list[str]
    """The flags in use that need the whole photo in memory."""
    frames: "Frames"
    changes: "ChangeFiles"
    intermediates: Path | None

    @property
    def _is_requested(self) -> bool:
        return bool(self.stream or self.scheduler)

    def _may_stream(self, photo: Path) -> bool:
        """Rule out most photos by a quick check, so that they need not import the survey code."""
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

    def _streaming(self, progress: Progress) -> "SurveyStreamer":
        from ..batch.survey.files import SurveyStreamer

        return SurveyStreamer(
            self.overwrite, self.scheduler, self.workers, self.max_pixels, progress
        )

    def _prepare_intermediates(self) -> None:
        if self.intermediates:
            make_folder(self.intermediates)
            print_note("Of the intermediates, a streamed run has only mask.tif and gain.tif.")

    def try_remove(
        self, photo: Path, marks: dict[str, Any], preset: Preset, options: dict[str, Any]
    ) -> bool:
        """Stream a photo with its files of marks. Return False if it is to be read whole."""
        if not self._may_stream(photo):
            return False
        from ..batch.survey.selection import should_stream
        from ..io.project.mark_files import requested_frames

        is_streamed = should_stream(
            photo,
            self.output,
            self._is_requested,
            self.unstreamable_options,
            options.get("channel_axis"),
            self.max_pixels,
        )
        if not is_streamed:
            return False
        requested_frames(self.frames, 1, photo)  # raises for any frame but 0
        with progress_bar() as progress:
            streaming = self._streaming(progress)
            self._prepare_intermediates()
            streaming.check(photo, marks, self.output, self.changes)
            survey = streaming.learn(photo, marks, preset, options)
            streaming.write(survey, self.output, marks, self.changes)
        return True

    def try_replay(self, work: "Work", accept_changed: bool, **retouching: Path | None) -> bool:
        """Stream the photo of saved work. Return False if it is to be read whole.

        ``retouching`` has the files of ``touch_up`` and ``restore`` that add to the work's own.
        """
        if not self._may_stream(work.photo):
            return False
        with progress_bar() as progress:
            streaming = self._streaming(progress)
            if not streaming.should_stream_work(
                work, self.output, self._is_requested, self.unstreamable_options
            ):
                return False
            self._prepare_intermediates()
            streaming.replay(work, self.output, accept_changed, self.changes, **retouching)
        return True
