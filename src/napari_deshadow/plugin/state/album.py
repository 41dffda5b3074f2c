"""A folder of photos, gone through one at a time."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from napari.layers import Image

from ...core.errors import DeshadowError, describe
from ...core.types import Progress
from ...io.notes import collecting_notes
from ...io.presets import Preset
from ...io.work import Work
from ..layers.photos import LayerData, add_layers, photo_layers
from ..layers.viewing import remove_layers
from .scheduler import QUIET_START
from .shelf import Loaded, Shelf
from .status import RECOVERED
from .tools import pick_brush
from .workspace import Workspace

if TYPE_CHECKING:
    from .driver import Driver

Page = tuple[list[LayerData], Work | None, list[str]]


class Album:
    """Only one of its photos is in the viewer. The others' strokes are in the autosaves."""

    def __init__(self, driver: "Driver", shelf: Shelf) -> None:
        self._driver, self.shelf, self.photos = driver, shelf, shelf.photos
        self.index = 0
        """The photo in the viewer, or on its way there."""
        self._shown = 0
        self._workspace: Workspace | None = None
        self._by_place = {path.resolve(): path for path in self.photos}
        self._finished = dict(shelf.finished)
        self._refused: set[Path] = set()
        self._loaded: dict[Path, tuple[float, Loaded]] = {}
        """The photo on show and the next. Only the browsing thread touches it."""
        driver.keeper.stored.connect(self._on_stored)
        driver.ran.connect(self._on_run)

    def state(self, path: Path) -> str:
        """One of "done", "begun" and "new"."""
        if path not in self._finished:
            return "new"
        return "done" if self._finished[path] and path not in self._refused else "begun"

    def _on_stored(self, path: Path | None, finished: bool | None) -> None:
        if path is not None and (path := path.resolve()) in self._by_place:
            self._note(self._by_place[path], finished)

    def _note(self, path: Path, finished: bool | None) -> None:
        if finished is None:
            self._finished.pop(path, None)
        else:
            self._finished[path] = finished
        self._driver.changed.emit()

    def _on_run(self, workspace: Workspace, succeeded: bool) -> None:
        if workspace is self._workspace:
            path = self.photos[self._shown]
            self._refused.discard(path) if succeeded else self._refused.add(path)

    def step(self, by: int) -> None:
        """Go to the next photo, or with -1 to the previous."""
        if self.index + by in range(len(self.photos)):
            self.go_to(self.index + by)
        else:
            self._driver.tell(
                "This is the first photo."
                if by < 0
                else "This is the last photo. Press Export all."
            )

    def stay(self) -> None:
        """Give up going to another photo."""
        self._driver.browsing.cancel()
        self.index = self._shown
        self._driver.changed.emit()

    def _read(self, path: Path) -> Loaded:
        try:
            changed = path.stat().st_mtime
        except OSError:
            changed = 0  # reading it will say what is wrong
        if path not in self._loaded or self._loaded[path][0] != changed:
            self._loaded[path] = changed, self.shelf.read(path)
        return self._loaded[path][1]

    def go_to(self, index: int) -> None:
        """Load a photo in the background, swap it in, and read the one beyond it."""
        driver, path = self._driver, self.photos[index]
        here = self._workspace.photo if self._workspace else None
        if index == self._shown and here is not None and here in driver.viewer.layers:
            self.stay()
            driver.choose(here)
            return
        beyond = index + (-1 if index < self._shown else 1)
        wanted = self.photos[max(min(index, beyond), 0) : max(index, beyond) + 1]

        def load(progress: Progress) -> Iterator[Page]:
            progress(f"Opening {path.name}", 0.0)
            self._loaded = {p: found for p, found in self._loaded.items() if p in wanted}
            loaded = self._read(path)
            with collecting_notes() as notes:
                work = self.shelf.work_on(path, loaded)
            yield photo_layers(path, loaded.photo, work), work, loaded.notes + notes
            for other in wanted:
                with suppress(DeshadowError):  # it is reported when its turn comes
                    self._read(other)

        def fail(error: Exception) -> None:
            self._clear(index)
            driver.line.report(describe(error))

        self.index = index
        driver.keep_work()
        driver.browsing.submit(load, lambda page: self._show(index, *page), fail, QUIET_START)
        driver.changed.emit()

    def _clear(self, index: int) -> None:
        if self._workspace:
            remove_layers(self._driver.viewer, reversed(self._workspace.own_layers()))
        self._shown, self._workspace = index, None

    def _show(
        self, index: int, layers: list[LayerData], work: Work | None, notes: list[str]
    ) -> None:
        driver, last = self._driver, self._workspace
        brush = last.strokes.brush_size / max(last.plane().shape) if last and last.strokes else 0
        self._clear(index)
        photo: Image = add_layers(driver.viewer, layers)[0]
        self._workspace = workspace = Workspace.of(driver.viewer, photo)
        self._note(self.photos[index], work.frames[()].finished if work else None)
        if last and not work:  # a series is usually treated alike
            driver.update(**Preset(last.method, last.parameters).options)
        if not workspace.sources:
            has_lit = work is not None and work.lit is not None and work.lit.any()
            pick_brush(driver, "shadow" if has_lit else "lit")
        if brush and workspace.strokes:
            workspace.strokes.brush_size = max(round(brush * max(workspace.plane().shape)), 1)
        if said := " ".join([RECOVERED] * bool(work) + notes):
            driver.line.report(said)

    def close(self, clear: bool = False) -> None:
        """Leave the folder. Without ``clear``, the photo on show stays."""
        if clear:
            self._clear(self._shown)
        self.stay()
        self._driver.keeper.stored.disconnect(self._on_stored)
        self._driver.ran.disconnect(self._on_run)
        self._driver.album = None


def open_folder(driver: "Driver", folder: Path) -> None:
    """Open a folder at its first photo that is not done."""

    def show(shelf: Shelf) -> str:
        if not driver.awake:
            return f"{folder.name} was not opened, because the widget has closed."
        if driver.album:
            driver.album.close(clear=True)
        album = driver.album = Album(driver, shelf)
        due = (number for number, path in enumerate(album.photos) if album.state(path) != "done")
        album.go_to(next(due, 0))
        return ""

    driver.keep_work()
    driver.files.add(
        f"Opening {folder.name}", lambda progress: Shelf(folder, driver.keeper, progress), show
    )


def require_album(driver: "Driver") -> Album:
    """The open folder."""
    if driver.album is None:
        raise DeshadowError("No folder is open. Press Open folder.")
    return driver.album
