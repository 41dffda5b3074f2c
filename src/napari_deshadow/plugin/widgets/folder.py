"""The controls of an open folder."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from magicgui.widgets import ComboBox, Label
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy

from ...io.project.work import SUFFIX
from ..features.folders import folder_export
from ..features.folders.folder_browser import FIRST_PHOTO, LAST_PHOTO, FolderBrowser
from ..features.folders.folder_detection import find_in_all
from . import dialogs, disabled_reasons
from .layout import keep_narrow, row, set_shown
from .panel import Panel

# The symbol before a photo's name in the list, for each `FolderBrowser.state`.
STATE_SYMBOLS = {"done": "✓", "found": "?", "begun": "…", "new": "   "}
# The gap between Next and Close, in pixels, so that repeated clicks on Next do not hit Close.
CLOSE_GAP = 28
# The choices of Export all as: each label, with its suffix.
FORMATS = {"each photo's own format": "", "PNG": ".png", "TIFF": ".tif"}


class FolderControls:
    """Makes the folder's controls. `bar`, `find_all` and `export_row` show only with a folder."""

    def __init__(self, panel: Panel) -> None:
        folders = panel.controller.folders
        self._panel = panel
        self._controller = panel.controller
        self._folders = folders
        self._listed_browser: FolderBrowser | None = None
        """The folder whose photos are in the list."""
        self._states: list[str] = []
        """The state of each of those photos, at the last `refresh`."""
        self._last_export_folder: Path | None = None
        self.previous = panel.keyed(
            "previous", "Previous", "The photo before", partial(self._go_by, -1)
        )
        self.next = panel.keyed("next", "Next", "The photo after", partial(self._go_by, 1))
        self.close = panel.button("Close", "Leave the folder. Its marks are kept.", folders.close)
        panel.theme.show_only_icon(self.previous, "previous")
        panel.theme.show_only_icon(self.next, "next")
        panel.theme.show_only_icon(self.close, "close")
        self.photos = ComboBox(
            tooltip="The folder's photos. ✓ is done, ? is found but not yet seen, and … is begun."
        )
        self.photos.native.setAccessibleName("The folder's photos")
        keep_narrow(self.photos)
        panel.on_change(self.photos, lambda index: folders.require_browser().go_to(index))
        self.count = Label(tooltip="Where you are in the folder, and how many photos are done.")
        self.count.native.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.count.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.find_all = panel.button(
            "Find in all",
            "Find the shadows in all the folder's unmarked photos. Then you only review them.",
            lambda: find_in_all(folders.require_browser()),
        )
        self.export_all = panel.button(
            "Export all...", "Write every finished photo under its own name.", self._export_all
        )
        self.save_all = panel.button(
            "Save all...",
            "Write each photo's work to a file, which deshadow batch can replay.",
            self._save_all,
        )
        self.format = ComboBox(name="format", label="Export all as", choices=list(FORMATS.items()))
        self.format.tooltip = "PNG and TIFF avoid compressing a JPEG again."
        self.bar = row(self.previous, self.count, self.next, self.close, stretch=(0, 1))
        self.bar.native.layout().insertSpacing(3, CLOSE_GAP)
        self.export_row = row(self.export_all, self.save_all, stretch=(3, 2))

    def refresh(self) -> None:
        """Show where the user is, and which photos are done."""
        browser = self._folders.browser
        for control in (self.bar, self.find_all, self.export_row):
            set_shown(control, browser is not None)
        if browser is not self._listed_browser:
            self._listed_browser = browser
            self.photos.choices = range(len(browser.photos) if browser else 0)
        if browser is None:
            self._states = []
            return

        states = [browser.state(path) for path in browser.photos]
        self._states = states
        # Change only the texts that differ, since a folder may have thousands of photos.
        box = self.photos.native
        for index, (path, state) in enumerate(zip(browser.photos, states, strict=True)):
            text = f"{STATE_SYMBOLS[state]} {path.name}"
            if box.itemText(index) != text:
                box.setItemText(index, text)
        self.photos.value = browser.index
        unreviewed = states.count("found")
        summary = f"{unreviewed} to review" if unreviewed else f"{states.count('done')} done"
        self.count.value = f"{browser.index + 1} of {len(states)}, {summary}"

    def refresh_availability(self) -> None:
        """Disable the controls that cannot act."""
        controller = self._controller
        browser = self._folders.browser
        allow = self._panel.allow
        allow(self.format, None if browser else "No folder is open.")
        if browser is None:
            return
        allow(self.previous, FIRST_PHOTO if browser.index == 0 else None)
        allow(self.next, LAST_PHOTO if browser.index == len(browser.photos) - 1 else None)
        allow(self.find_all, disabled_reasons.find_in_all(controller, self._states))
        for button in (self.export_all, self.save_all):
            allow(button, disabled_reasons.write_all(controller, self._states))

    def _go_by(self, offset: int) -> None:
        self._folders.require_browser().go_by(offset)

    def _export_all(self) -> None:
        suffix = self.format.value or None
        self._ask_and_write("Export all the results to", suffix, folder_export.export_all)

    def _save_all(self) -> None:
        self._ask_and_write("Save all the work to", SUFFIX, folder_export.save_all)

    def _ask_and_write(
        self,
        title: str,
        suffix: str | None,
        write_all: Callable[[FolderBrowser, dict[Path, Path], bool], None],
    ) -> None:
        """Ask for a folder, and whether to replace files that exist. Then queue the writing."""
        parent = self._panel.native
        browser = self._folders.require_browser()
        folder = browser.folder_index.folder
        # Saved work belongs beside its photos, and results must go to another folder.
        is_export = suffix != SUFFIX
        start = (self._last_export_folder or folder.parent) if is_export else folder
        output = dialogs.ask_for_folder(parent, title, start)
        if not output:
            return
        targets = folder_export.plan_targets(browser, output, suffix)
        existing = [target for target in targets.values() if target.exists()]
        replace = dialogs.ask_to_replace(parent, existing) if existing else False
        if replace is None:
            return
        if is_export:
            self._last_export_folder = output
        write_all(browser, targets, replace)
