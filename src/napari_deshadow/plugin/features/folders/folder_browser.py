"""A folder of photos, gone through one at a time."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from napari.layers import Image

from ....core.errors import DeshadowError, describe
from ....core.model.photo import prepare_photo
from ....core.types import Progress
from ....io.notes import collecting_notes
from ....io.project.work import Work
from ...layers.canvas import focus_canvas
from ...layers.photos import LayerData, add_layers, photo_layers
from ...layers.visibility import remove_layers
from ...tasks.read_ahead import READ_AHEAD
from ...tasks.scheduler import QUIET_START, Scheduler
from ...workspace.brushes import pick_brush
from ...workspace.session import Session
from ...workspace.status import RECOVERED
from ...workspace.workspace import Workspace
from .carry_over import CarryOver
from .folder_index import FolderIndex, LoadedPhoto

FIRST_PHOTO = "This is the first photo."
LAST_PHOTO = "This is the last photo. Press Export all."
FOUND = "Find in all searched this photo. Correct it, or go on to the next."

_PhotoToShow = tuple[list[LayerData], Work | None, list[str]]


class FolderBrowser:
    """Only one of its photos is in the viewer. The others' strokes are in the autosaves."""

    def __init__(self, session: Session, folder_index: FolderIndex, loading: Scheduler) -> None:
        self._loading = loading
        self.session = session
        self.folder_index = folder_index
        self.photos = folder_index.photos
        self.index = 0
        """The photo in the viewer, or on its way there."""
        self._shown_index = 0
        self._workspace: Workspace | None = None
        self._by_resolved_path = {path.resolve(): path for path in self.photos}
        self._finished = dict(folder_index.finished)
        self._carry_over: CarryOver | None = None
        self._failed: set[Path] = set()
        self.unreviewed: set[Path] = set()
        """Photos whose shadows were found in the background, and that have not been on show."""
        self._cache: dict[Path, tuple[float, LoadedPhoto]] = {}
        """The photo on show and the next. Only the browsing thread touches it."""
        session.autosaves.stored.connect(self._on_stored)
        session.ran.connect(self._on_run)

    @property
    def is_in_view(self) -> bool:
        """Whether the chosen photo, if any, is the folder's and not one that was opened besides."""
        return self.session.workspace in (None, self._workspace)

    def state(self, path: Path) -> str:
        """One of "done", "found", "begun" and "new". A found photo is done, but not yet seen."""
        if path not in self._finished:
            return "new"
        if path in self.unreviewed:
            return "found"
        return "done" if self._finished[path] and path not in self._failed else "begun"

    def _on_stored(self, path: Path | None, finished: bool | None) -> None:
        if path is not None and (path := path.resolve()) in self._by_resolved_path:
            self._set_finished(self._by_resolved_path[path], finished)

    def _set_finished(self, path: Path, finished: bool | None) -> None:
        if finished is None:
            self._finished.pop(path, None)
        else:
            self._finished[path] = finished
        self.session.changed.emit()

    def _on_run(self, workspace: Workspace, succeeded: bool) -> None:
        if workspace is self._workspace:
            path = self.photos[self._shown_index]
            self._failed.discard(path) if succeeded else self._failed.add(path)

    def step(self, by: int) -> None:
        """Go to the next photo, or with -1 to the previous."""
        if self.index + by in range(len(self.photos)):
            self.go_to(self.index + by)
        else:
            self.session.tell(FIRST_PHOTO if by < 0 else LAST_PHOTO)

    def cancel_loading(self) -> None:
        """Give up going to another photo."""
        self._loading.cancel()
        self.index = self._shown_index
        self.session.changed.emit()

    def _read(self, path: Path) -> LoadedPhoto:
        try:
            changed = path.stat().st_mtime
        except OSError:
            changed = 0  # reading it will say what is wrong
        if path not in self._cache or self._cache[path][0] != changed:
            self._cache[path] = changed, self.folder_index.read(path)
        return self._cache[path][1]

    def go_to(self, index: int) -> None:
        """Load a photo in the background, swap it in, and read the one beyond it."""
        session, path = self.session, self.photos[index]
        here = self._workspace.photo if self._workspace else None
        if index == self._shown_index and here is not None and here in session.viewer.layers:
            self.cancel_loading()
            session.choose(here)
            return
        beyond = index + (-1 if index < self._shown_index else 1)
        wanted = self.photos[max(min(index, beyond), 0) : max(index, beyond) + 1]

        def load(progress: Progress) -> Iterator[_PhotoToShow]:
            progress(f"Opening {path.name}", 0.0)
            self._cache = {p: found for p, found in self._cache.items() if p in wanted}
            loaded = self._read(path)
            with collecting_notes() as notes:
                work = self.folder_index.find_work(path, loaded)
            yield photo_layers(path, loaded.photo, work), work, loaded.notes + notes
            for other in wanted:
                with suppress(DeshadowError):  # it is reported when its turn comes
                    photo = self._read(other).photo
                    if other != path:
                        READ_AHEAD.start(partial(prepare_photo, photo.pixels, **photo.options))

        def fail(error: Exception) -> None:
            self._clear(index)
            session.line.report(describe(error))

        self.index = index
        session.keep_work(as_shown=True)
        self._loading.submit(load, lambda page: self._show(index, *page), fail, QUIET_START)
        session.changed.emit()

    def _clear(self, index: int) -> None:
        if self._workspace:
            self._carry_over = CarryOver.of(self._workspace)
            remove_layers(self.session.viewer, reversed(self._workspace.own_layers()))
            self.session.closed = ""
        self._shown_index, self._workspace = index, None

    def _show(
        self, index: int, layers: list[LayerData], work: Work | None, notes: list[str]
    ) -> None:
        session = self.session
        self._clear(index)
        last = self._carry_over
        photo: Image = add_layers(session.viewer, layers)[0]
        self._workspace = workspace = Workspace.of(session.viewer, photo)
        self._set_finished(self.photos[index], work.frames[()].is_finished if work else None)
        path = self.photos[index]
        if work:
            notes = [FOUND if path in self.unreviewed else RECOVERED, *notes]
        elif last:
            may_find = path not in self.folder_index.cleared
            notes = [*last.apply(session, workspace, may_find), *notes]
        if not workspace.sources:
            has_lit = work is not None and work.lit is not None and work.lit.any()
            pick_brush(session, "shadow" if has_lit and not workspace.auto else "lit")
        focus_canvas(session.viewer)
        if last:
            last.size_brush(workspace)
        if path in self.unreviewed:
            self.on_shadows_found(path)
        if notes:
            session.line.report(" ".join(notes), keep_message=True)

    def on_shadows_found(self, path: Path) -> None:
        """Find shadows has been stored for a photo. If that is on show, it must show it too."""
        workspace = self._workspace
        if workspace is None or path != self.photos[self._shown_index]:
            self.unreviewed.add(path)
        else:
            self.unreviewed.discard(path)
            if not workspace.auto:
                workspace.start_finding()
                self.session.run_soon(workspace)
        self.session.changed.emit()

    def close(self, clear: bool = False) -> None:
        """Leave the folder. Without ``clear``, the photo on show stays."""
        if clear:
            self._clear(self._shown_index)
        self.cancel_loading()
        self.session.autosaves.stored.disconnect(self._on_stored)
        self.session.ran.disconnect(self._on_run)


class Folders:
    """Opens and closes folders. At most one is open."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.loading = Scheduler(session.post)
        """Reads the photo that the user is going to."""
        self.browser: FolderBrowser | None = None

    def open(self, folder: Path) -> None:
        """Open a folder at its first photo that is not done."""
        session = self._session

        def read(progress: Progress) -> FolderIndex:
            return FolderIndex(folder, session.autosaves, progress)

        def show(folder_index: FolderIndex) -> str:
            if not session.awake:
                return f"{folder.name} was not opened, because the widget has closed."
            if self.browser:
                self.browser.close(clear=True)
            browser = self.browser = FolderBrowser(session, folder_index, self.loading)
            due = (n for n, path in enumerate(browser.photos) if browser.state(path) != "done")
            browser.go_to(next(due, 0))
            return ""

        session.keep_work()
        session.files.add(f"Opening {folder.name}", read, show)

    def close(self) -> None:
        """Leave the folder. The photo on show stays."""
        self.require_browser().close()
        self.browser = None

    def require_browser(self) -> FolderBrowser:
        """The open folder."""
        if self.browser is None:
            raise DeshadowError("No folder is open. Press Open folder.")
        return self.browser
