"""Show a folder's photos one at a time, and keep track of which are done."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from napari.layers import Image

from ....core.errors import DeshadowError, describe_error
from ....core.model.photo import prepare_photo
from ....core.types import Progress
from ....io.project.work import Work
from ....io.warning_capture import collect_warnings
from ...layers.canvas import focus_canvas
from ...layers.photos import LayerData, add_layers, photo_layers
from ...layers.visibility import remove_layers
from ...tasks.read_ahead import READ_AHEAD
from ...tasks.scheduler import PROGRESS_DELAY, Scheduler
from ...workspace.brushes import pick_brush
from ...workspace.session import Session
from ...workspace.status import RECOVERED
from ...workspace.workspace import Workspace
from .carry_over import CarryOver
from .folder_index import FolderIndex, LoadedPhoto

FIRST_PHOTO = "This is the first photo."
LAST_PHOTO = "This is the last photo. Press Export all."
FOUND = "Find in all searched this photo. Correct it, or go on to the next."


@dataclass(frozen=True, eq=False)
class _PhotoToShow:
    """What the loading thread hands to the GUI thread."""

    layers: list[LayerData]
    work: Work | None
    notes: list[str]


class FolderBrowser:
    """An open folder. One of its photos is in the viewer; the others' marks are in the autosaves.

    Parameters
    ----------
    session : Session
        The session in whose viewer the photos are shown.
    folder_index : FolderIndex
        The folder's photos, and the work on them.
    loading : Scheduler
        Reads the photos in the background. Going to another photo cancels the one being read.
    """

    def __init__(self, session: Session, folder_index: FolderIndex, loading: Scheduler) -> None:
        self._loading = loading
        self.session = session
        self.folder_index = folder_index
        self.photos = folder_index.photos
        self.index = 0
        """The index of the photo that is being loaded, or else of the one in the viewer."""
        self._shown_index = 0
        """The index of the photo in the viewer."""
        self._workspace: Workspace | None = None
        self._by_resolved_path = {path.resolve(): path for path in self.photos}
        self._finished = dict(folder_index.finished)
        """For each photo that has marks, whether they are enough to run."""
        self._carry_over: CarryOver | None = None
        self._failed: set[Path] = set()
        """The photos whose last run failed."""
        self.unreviewed: set[Path] = set()
        """The photos that Find in all has searched, and that the user has not seen since."""
        self._cache: dict[Path, tuple[float, LoadedPhoto]] = {}
        """The current photo and the next, with their files' modification times. Only the loading
        thread uses it."""
        session.autosaves.stored.connect(self._on_stored)
        session.run_finished.connect(self._on_run)

    @property
    def is_in_view(self) -> bool:
        """Whether the folder's photo is chosen, or none is. It is false for any other photo."""
        return self.session.workspace in (None, self._workspace)

    def state(self, path: Path) -> str:
        """Return how far the work on a photo is.

        Returns
        -------
        {"new", "found", "done", "begun"}
            "new" has no marks. "found" was searched by Find in all, and has not been seen since.
            "done" has enough marks to run. "begun" has too few, or its run failed.
        """
        if path not in self._finished:
            return "new"
        if path in self.unreviewed:
            return "found"
        if self._finished[path] and path not in self._failed:
            return "done"
        return "begun"

    def _on_stored(self, file: Path | None, finished: bool | None) -> None:
        path = None if file is None else self._by_resolved_path.get(file.resolve())
        if path is not None:
            self._set_finished(path, finished)

    def _set_finished(self, path: Path, finished: bool | None) -> None:
        """Record whether a photo's marks are enough to run. None means that it has no marks."""
        if finished is None:
            self._finished.pop(path, None)
        else:
            self._finished[path] = finished
        self.session.changed.emit()

    def _on_run(self, workspace: Workspace, succeeded: bool) -> None:
        if workspace is not self._workspace:
            return
        path = self.photos[self._shown_index]
        if succeeded:
            self._failed.discard(path)
        else:
            self._failed.add(path)

    def go_by(self, offset: int) -> None:
        """Go to the next photo if ``offset`` is 1, or to the previous one if it is -1."""
        if 0 <= self.index + offset < len(self.photos):
            self.go_to(self.index + offset)
        else:
            self.session.show_message(FIRST_PHOTO if offset < 0 else LAST_PHOTO)

    def cancel_loading(self) -> None:
        """Stop loading another photo, and stay on the one in the viewer."""
        self._loading.cancel()
        self.index = self._shown_index
        self.session.changed.emit()

    def go_to(self, index: int) -> None:
        """Load a photo in the background, and show it in place of the current one."""
        session = self.session
        shown_photo = self._workspace.photo if self._workspace else None
        is_still_open = shown_photo is not None and shown_photo in session.viewer.layers
        if index == self._shown_index and is_still_open:
            self.cancel_loading()
            session.choose(shown_photo)
            return

        # The user will probably go on in the same direction, so that neighbour is read too.
        if index < self._shown_index:
            to_cache = self.photos[max(index - 1, 0) : index + 1]
        else:
            to_cache = self.photos[index : index + 2]
        load = partial(self._load, self.photos[index], to_cache)

        def on_error(error: Exception) -> None:
            self._clear(index)
            session.status_line.report(describe_error(error))

        self.index = index
        session.autosave_now(as_shown=True)
        self._loading.submit(load, partial(self._show, index), on_error, PROGRESS_DELAY)
        session.changed.emit()

    def _read_cached(self, path: Path) -> LoadedPhoto:
        """Return a photo from the cache. Read it if it is not there, or if its file has changed."""
        try:
            modified = path.stat().st_mtime
        except OSError:
            # Reading the file will report what is wrong.
            modified = 0
        if path not in self._cache or self._cache[path][0] != modified:
            self._cache[path] = modified, self.folder_index.read(path)
        return self._cache[path][1]

    def _load(self, path: Path, to_cache: list[Path], progress: Progress) -> Iterator[_PhotoToShow]:
        """Yield one photo, and then read its neighbour ahead. This runs in the loading thread."""
        progress(f"Opening {path.name}", 0.0)
        self._cache = {file: entry for file, entry in self._cache.items() if file in to_cache}
        loaded = self._read_cached(path)
        with collect_warnings() as notes:
            work = self.folder_index.find_work(path, loaded)
        yield _PhotoToShow(photo_layers(path, loaded.photo, work), work, loaded.notes + notes)

        for file in to_cache:
            # A neighbour that cannot be read is reported when the user goes to it.
            with suppress(DeshadowError):
                photo = self._read_cached(file).photo
                if file != path:
                    READ_AHEAD.start(partial(prepare_photo, photo.pixels, **photo.options))

    def _clear(self, index: int) -> None:
        """Remove the current photo's layers, keep its settings, and move on to ``index``."""
        if self._workspace:
            self._carry_over = CarryOver.of(self._workspace)
            remove_layers(self.session.viewer, reversed(self._workspace.managed_layers()))
            # The user did not close this photo, so withdraw the message that says so.
            self.session.closed_message = ""
        self._shown_index = index
        self._workspace = None

    def _show(self, index: int, loaded: _PhotoToShow) -> None:
        """Put a loaded photo in the viewer, with its work or the previous photo's settings."""
        session = self.session
        path = self.photos[index]
        work = loaded.work
        self._clear(index)
        carry_over = self._carry_over
        photo: Image = add_layers(session.viewer, loaded.layers)[0]
        workspace = Workspace.of(session.viewer, photo)
        self._workspace = workspace
        self._set_finished(path, work.frames[()].is_finished if work else None)

        notes = []
        if work:
            notes.append(FOUND if path in self.unreviewed else RECOVERED)
        elif carry_over:
            may_find = path not in self.folder_index.cleared
            notes += carry_over.apply(session, workspace, may_find)
        notes += loaded.notes

        # Pick the brush that the user will probably need next.
        if not workspace.sources:
            has_lit = work is not None and work.lit is not None and work.lit.any()
            pick_brush(session, "shadow" if has_lit and not workspace.auto else "lit")
        focus_canvas(session.viewer)
        if carry_over:
            carry_over.size_brush(workspace)
        if path in self.unreviewed:
            self.on_shadows_found(path)
        if notes:
            session.status_line.report(" ".join(notes), keep_message=True)

    def on_shadows_found(self, path: Path) -> None:
        """Note that Find in all has searched a photo. If it is in the viewer, show its result."""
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
        """Leave the folder. With ``clear``, also remove its photo from the viewer."""
        if clear:
            self._clear(self._shown_index)
        self.cancel_loading()
        self.session.autosaves.stored.disconnect(self._on_stored)
        self.session.run_finished.disconnect(self._on_run)


class Folders:
    """Opens and closes folders. At most one is open."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.loading = Scheduler(session.post)
        """Reads the photo that the user is going to."""
        self.browser: FolderBrowser | None = None
        """The open folder, if there is one."""

    def open(self, folder: Path) -> None:
        """List a folder in the background, and then show its first photo that is not done."""
        session = self._session

        def read(progress: Progress) -> FolderIndex:
            return FolderIndex(folder, session.autosaves, progress)

        def show(folder_index: FolderIndex) -> str:
            if not session.has_open_widget:
                return f"{folder.name} was not opened, because the widget has closed."
            if self.browser:
                self.browser.close(clear=True)
            browser = FolderBrowser(session, folder_index, self.loading)
            self.browser = browser
            not_done = (
                index for index, path in enumerate(browser.photos) if browser.state(path) != "done"
            )
            browser.go_to(next(not_done, 0))
            return ""

        # The photo that is open now may be in the folder, so its autosave must be up to date.
        session.autosave_now()
        session.files.add(f"Opening {folder.name}", read, show)

    def close(self) -> None:
        """Leave the folder. Its current photo stays in the viewer."""
        self.require_browser().close()
        self.browser = None

    def require_browser(self) -> FolderBrowser:
        """Return the open folder, or raise a `DeshadowError` if there is none."""
        if self.browser is None:
            raise DeshadowError("No folder is open. Press Open folder.")
        return self.browser
