"""Store a photo's marks and settings as they change, and recover them when it is opened again."""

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
    """Autosave's state for one layer. It is replaced if the layer gets other data."""

    last_saved: Snapshot
    """The work as it was last stored, or as it was opened."""
    recovery_checked: bool
    """Whether the search for an earlier autosave has begun, or is not needed."""
    frame: Frame
    """The frame that was in view at the last check."""
    was_stored: bool = False
    """Whether anything has been stored since the photo was opened."""
    key: str = ""
    """The hash by which the autosave is found. It is empty until `key_of` is called."""
    fingerprints: dict[Frame, str] = field(default_factory=dict)
    """The hash of each marked frame's pixels, so that it is computed only once."""

    @property
    def has_stored_marks(self) -> bool:
        """Whether marks have been stored since the photo was opened."""
        return self.was_stored and bool(self.last_saved.frames)

    def key_of(self, snapshot: Snapshot) -> str:
        """Return `key`. The first call reads and hashes the pixels, so make it in a worker."""
        if not self.key:
            counts = snapshot.plane.frame_counts
            first_frame = (0,) * len(counts)
            self.key = pixels_key(snapshot.identifying_pixels(first_frame), counts)
        return self.key


def _only_frame_changed(workspace: Workspace, request: Request, previous_frame: Frame) -> bool:
    """Tell whether the user has gone to another frame, and changed nothing else.

    Only the two frames are compared, so that moving the slider does not scan the whole stack.
    """
    saved = workspace.autosave_record.last_saved
    plane = request.plane
    no_marks = CapturedLayers()
    return (
        plane.frame != previous_frame
        and request.data is saved.data
        and plane.band_axis == saved.plane.band_axis
        and Preset(request.method, request.parameters) == saved.preset
        and request.captured == saved.frames.get(plane.frame, no_marks)
        and capture_marks(workspace, plane.at(previous_frame))
        == saved.frames.get(previous_frame, no_marks)
    )


def _make_work(
    autosave_record: AutosaveRecord, snapshot: Snapshot, file_band_axis: int | None
) -> Work:
    """Return a snapshot as saved work. This reads pixels, so call it in a worker."""
    # Work without marks is stored too, because it must replace the earlier autosave.
    marks_by_frame = snapshot.marks_by_frame() or {snapshot.plane.frame: Marks()}
    frames = {}
    for frame, marks in marks_by_frame.items():
        if frame not in autosave_record.fingerprints:
            autosave_record.fingerprints[frame] = fingerprint(snapshot.identifying_pixels(frame))
        frames[frame] = replace(marks, fingerprint=autosave_record.fingerprints[frame])
    options = dict(snapshot.options)
    if file_band_axis is not None:
        options["channel_axis"] = file_band_axis
    return Work.of_frames(snapshot.file or Path("photo"), snapshot.preset, frames, options)


class Autosave:
    """Decides when a photo's work has changed, and recovers the work on a photo just opened."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._autosaves = session.autosaves
        self._unwritten: dict[AutosaveRecord, Snapshot] = {}
        """The newest snapshot of each photo that waits to be written."""
        session.workspace_opened.connect(self.start_tracking)
        session.autosave_requested.connect(self._on_autosave_requested)

    def _on_autosave_requested(self, workspace: Workspace) -> None:
        # The status line already reports marks that cannot be read.
        with suppress(DeshadowError):
            self.save_if_changed(workspace)

    def start_tracking(self, workspace: Workspace) -> None:
        """Record the marks that a photo came with. Only changes to them need saving."""
        snapshot = capture_snapshot(workspace)
        # The plugin's own Open has searched the autosaves already. Marks or a result from a script
        # must not be replaced by an autosave either.
        skip_recovery = bool(
            workspace.initial_settings or workspace.sources or workspace.has_result
        )
        workspace.autosave_record = AutosaveRecord(snapshot, skip_recovery, snapshot.plane.frame)

    def save_if_changed(self, workspace: Workspace, request: Request | None = None) -> bool:
        """Queue an autosave if a photo's marks or settings have changed.

        The first call for a photo also starts the search for its earlier autosave.

        Parameters
        ----------
        workspace : Workspace
            The photo's workspace.
        request : Request, optional
            The frame in view, if it has just been captured. It is then not copied again.

        Returns
        -------
        bool
            False if the user has only gone to another frame. True if the work may have changed.

        Raises
        ------
        DeshadowError
            If the marks cannot be read.
        """
        autosave_record: AutosaveRecord = workspace.autosave_record
        if request:
            previous_frame = autosave_record.frame
            autosave_record.frame = request.plane.frame
            if autosave_record.recovery_checked and _only_frame_changed(
                workspace, request, previous_frame
            ):
                return False

        current = capture_snapshot(workspace, request)
        saved = autosave_record.last_saved
        if current.data is not saved.data or current.plane.band_axis != saved.plane.band_axis:
            # The layer now shows other pixels, which have an autosave of their own.
            unmarked = replace(current, frames={})
            autosave_record = AutosaveRecord(unmarked, bool(current.frames), current.plane.frame)
            workspace.autosave_record = autosave_record
        if not autosave_record.recovery_checked:
            autosave_record.recovery_checked = True
            if current.frames == autosave_record.last_saved.frames:
                self._recover(workspace, autosave_record, current)

        # Erasing every stroke is a change. Deleting their layer is not, because that is also how
        # a photo is closed.
        before_deletion = workspace.before_deletion
        if before_deletion is not None and current.is_subset_of(before_deletion):
            current = before_deletion

        is_unchanged = (
            current.same_settings(autosave_record.last_saved)
            and current.frames == autosave_record.last_saved.frames
        )
        # Settings alone are not stored, on a photo that has no marks and had none.
        if not is_unchanged and (current.frames or autosave_record.last_saved.frames):
            autosave_record.last_saved = current
            autosave_record.was_stored = True
            self._store_soon(autosave_record, current, workspace.photo.metadata.get(AXIS_KEY))
        return True

    def _store_soon(
        self, autosave_record: AutosaveRecord, snapshot: Snapshot, file_band_axis: int | None
    ) -> None:
        """Queue a write. Changes in quick succession are written once, in their newest state."""

        def write(_: Progress) -> None:
            if autosave_record not in self._unwritten:
                # An earlier task has written the newest snapshot already.
                return
            self._autosaves.wait_for_more_changes()
            newest = self._unwritten.pop(autosave_record)
            work = _make_work(autosave_record, newest, file_band_axis)
            finished = None
            if newest.frames:
                finished = any(marks.is_finished for marks in work.frames.values())
            self._autosaves.write(newest.file, autosave_record.key_of(newest), work, finished)

        self._unwritten[autosave_record] = snapshot
        self._autosaves.write_soon(snapshot.file, write)

    def _recover(
        self, workspace: Workspace, autosave_record: AutosaveRecord, before: Snapshot
    ) -> None:
        """Look for a photo's autosave in the background, and restore it if nothing was drawn."""

        def find(_: Progress) -> Work | None:
            # With the pixels, work is also found that was done in another EXIF orientation.
            is_single_photo = not (before.plane.frame_axes or before.plane.is_survey)
            pixels = before.pixels(()) if is_single_photo else None
            return self._autosaves.store.find(before.file, autosave_record.key_of(before), pixels)

        def restore(work: Work | None) -> str:
            if workspace.autosave_record is not autosave_record or not (work and has_marks(work)):
                return ""
            if self._session.workspace is not workspace:
                # Search again when this photo is next chosen.
                autosave_record.recovery_checked = False
                return ""
            current = capture_snapshot(workspace)
            if current.frames != before.frames:
                # The user or a script has made marks meanwhile, and those stay.
                return ""
            if current.same_settings(before):
                workspace.load_settings(work)
            self._session.abandon_run()
            workspace.load_marks(work)
            self._session.run_soon(workspace)
            return RECOVERED

        self._autosaves.skip_delay()
        self._autosaves.queue.add("Recovering the strokes", find, restore)
