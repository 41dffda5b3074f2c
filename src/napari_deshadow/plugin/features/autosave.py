"""Autosave: stores the marks as they change, and brings them back with their photo."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...core.errors import DeshadowError
from ...core.model.marks import Marks
from ...core.types import Frame, Progress
from ...io.project.autosave import pixels_key
from ...io.project.mark_pictures import fingerprint
from ...io.project.presets import Preset
from ...io.project.work import Work
from ..layers.tags import AXIS_KEY
from ..tasks.autosave_queue import has_marks
from ..workspace.capture import capture_marks, capture_snapshot
from ..workspace.marks import CapturedLayers, Snapshot
from ..workspace.runs import Request
from ..workspace.session import Session
from ..workspace.status import RECOVERED
from ..workspace.workspace import Workspace


@dataclass(eq=False)
class AutosaveRecord:
    """What autosave knows of one layer's pixels."""

    kept: Snapshot
    """The work as last stored, or as it was opened."""
    recovery_checked: bool
    frame: Frame
    """The frame in view at the last check."""
    stored: bool = False
    key: str = ""
    fingerprints: dict[Frame, str] = field(default_factory=dict)

    @property
    def has_stored_marks(self) -> bool:
        """Whether marks have been stored since the photo was opened."""
        return self.stored and bool(self.kept.frames)

    def key_of(self, snapshot: Snapshot) -> str:
        """Reads the pixels, the first time."""
        if not self.key:
            counts = snapshot.plane.frame_counts
            self.key = pixels_key(snapshot.likeness((0,) * len(counts)), counts)
        return self.key


def _only_frame_changed(workspace: Workspace, request: Request, left: Frame) -> bool:
    """Whether the slider has moved and that is all, which is no reason to scan a whole stack."""
    kept, plane = workspace.record.kept, request.plane
    return (
        plane.frame != left
        and request.data is kept.data
        and plane.band_axis == kept.plane.band_axis
        and Preset(request.method, request.parameters) == kept.preset
        and request.drawn == kept.frames.get(plane.frame, CapturedLayers())
        and capture_marks(workspace, plane.at(left)) == kept.frames.get(left, CapturedLayers())
    )


class Autosave:
    """Decides when a photo's work has changed, and looks for that of a photo just opened."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._autosaves = session.autosaves
        self._waiting: dict[AutosaveRecord, Snapshot] = {}
        session.met.connect(self.start_tracking)
        session.autosave_requested.connect(self._on_autosave_requested)

    def _on_autosave_requested(self, workspace: Workspace) -> None:
        with suppress(DeshadowError):  # marks that cannot be read are in the status line
            self.save_if_changed(workspace)

    def start_tracking(self, workspace: Workspace) -> None:
        """Take a photo's marks as those that it came with, which need no saving."""
        snapshot = capture_snapshot(workspace)
        own_marks = workspace.arrival or workspace.sources or workspace.relit
        workspace.record = AutosaveRecord(snapshot, bool(own_marks), snapshot.plane.frame)

    def save_if_changed(self, workspace: Workspace, request: Request | None = None) -> bool:
        """Store the work if it has changed. Say whether it may have."""
        record: AutosaveRecord = workspace.record
        if request:
            left, record.frame = record.frame, request.plane.frame
            if record.recovery_checked and _only_frame_changed(workspace, request, left):
                return False
        now, kept = capture_snapshot(workspace, request), record.kept
        if now.data is not kept.data or now.plane.band_axis != kept.plane.band_axis:
            blank = replace(now, frames={})
            record = workspace.record = AutosaveRecord(blank, bool(now.frames), now.plane.frame)
        if not record.recovery_checked:
            record.recovery_checked = True
            if now.frames == record.kept.frames:
                self._recover(workspace, record, now)
        whole = workspace.before_deletion
        if whole is not None and now.is_left_of(whole):
            now = whole  # erasing every stroke is a change, but deleting their layer is none
        unchanged = now.same_settings(record.kept) and now.frames == record.kept.frames
        if not unchanged and (now.frames or record.kept.frames):
            record.kept = now
            record.stored = True
            self._store_soon(record, now, workspace.photo.metadata.get(AXIS_KEY))
        return True

    def _store_soon(
        self, record: AutosaveRecord, snapshot: Snapshot, file_axis: int | None
    ) -> None:
        def write(_: Progress) -> None:
            if record not in self._waiting:  # an earlier task took the newest already
                return
            self._autosaves.wait_for_more_changes()
            newest = self._waiting.pop(record)
            frames = newest.marks_by_frame() or {newest.plane.frame: Marks()}
            for frame in frames.keys() - record.fingerprints.keys():
                record.fingerprints[frame] = fingerprint(newest.likeness(frame))
            frames = {f: replace(m, fingerprint=record.fingerprints[f]) for f, m in frames.items()}
            options = newest.options | ({} if file_axis is None else {"channel_axis": file_axis})
            work = Work.of_frames(newest.file or Path("photo"), newest.preset, frames, options)
            finished = any(m.is_finished for m in frames.values()) if newest.frames else None
            self._autosaves.write(newest.file, record.key_of(newest), work, finished)

        self._waiting[record] = snapshot
        self._autosaves.write_soon(snapshot.file, write)

    def _recover(self, workspace: Workspace, record: AutosaveRecord, before: Snapshot) -> None:
        def find(_: Progress) -> Work | None:
            pixels = (
                None if before.plane.frame_axes or before.plane.is_survey else before.pixels(())
            )
            return self._autosaves.store.find(before.file, record.key_of(before), pixels)

        def restore(work: Work | None) -> str:
            if workspace.record is not record or not (work and has_marks(work)):
                return ""
            if self._session.workspace is not workspace:
                record.recovery_checked = False  # until its turn comes again
                return ""
            now = capture_snapshot(workspace)
            if now.frames != before.frames:  # the user, or a script, was quicker
                return ""
            if now.same_settings(before):
                workspace.take_settings(work)
            self._session.abandon_run()
            workspace.take_marks(work)
            self._session.run_soon(workspace)
            return RECOVERED

        self._autosaves.hurry()
        self._autosaves.queue.add("Recovering the strokes", find, restore)
