"""The controls of an open folder."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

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

STATE_SYMBOLS = {"done": "✓", "found": "?", "begun": "…", "new": "   "}
CLOSE_GAP = 28  # pixels, so that a hand that keeps pressing Next does not hit Close
FORMATS = {"each photo's own format": "", "PNG": ".png", "TIFF": ".tif"}


class FolderControls:
    """`bar`, `find_all` and `export_row` are hidden until a folder is open."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._controller = panel.controller
        self._folders = folders = panel.controller.folders
        self._listed: FolderBrowser | None = None
        self._states: list[str] = []
        self._last_output: Path | None = None
        self.previous = panel.keyed(
            "previous", "Previous", "The photo before", partial(self._step, -1)
        )
        self.next = panel.keyed("next", "Next", "The photo after", partial(self._step, 1))
        self.close = panel.button("Close", "Leave the folder. Its marks are kept.", folders.close)
        for name in ("previous", "next", "close"):
            panel.theme.show_only_icon(getattr(self, name), name)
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
            partial(self._write, "Save all the work to", SUFFIX, folder_export.save_all),
        )
        self.format = ComboBox(name="format", label="Export all as", choices=list(FORMATS.items()))
        self.format.tooltip = "PNG and TIFF avoid compressing a JPEG again."
        self.bar = row(self.previous, self.count, self.next, self.close, stretch=(0, 1))
        self.bar.native.layout().insertSpacing(3, CLOSE_GAP)
        self.export_row = row(self.export_all, self.save_all, stretch=(3, 2))

    def refresh(self) -> None:
        """Show where the user is, and which photos are done."""
        browser, box = self._folders.browser, self.photos.native
        for control in (self.bar, self.find_all, self.export_row):
            set_shown(control, browser is not None)
        if browser is not self._listed:
            self._listed = browser
            self.photos.choices = range(len(browser.photos) if browser else 0)
        self._states = states = [browser.state(path) for path in browser.photos] if browser else []
        if browser is None:
            return
        for number, (path, state) in enumerate(zip(browser.photos, states, strict=True)):
            if box.itemText(number) != (text := f"{STATE_SYMBOLS[state]} {path.name}"):
                box.setItemText(number, text)
        self.photos.value = browser.index
        unseen = states.count("found")
        progress = f"{unseen} to review" if unseen else f"{states.count('done')} done"
        self.count.value = f"{browser.index + 1} of {len(states)}, {progress}"

    def refresh_availability(self) -> None:
        """Disable what cannot act."""
        controller, browser, allow = self._controller, self._folders.browser, self._panel.allow
        allow(self.format, None if browser else "No folder is open.")
        if browser is None:
            return
        allow(self.previous, FIRST_PHOTO if browser.index == 0 else None)
        allow(self.next, LAST_PHOTO if browser.index == len(browser.photos) - 1 else None)
        allow(self.find_all, disabled_reasons.find_in_all(controller, self._states))
        for button in (self.export_all, self.save_all):
            allow(button, disabled_reasons.write_all(controller, self._states))

    def _step(self, by: int) -> None:
        self._folders.require_browser().step(by)

    def _export_all(self) -> None:
        suffix = self.format.value or None
        self._write("Export all the results to", suffix, folder_export.export_all)

    def _write(self, title: str, suffix: str | None, write: Callable[..., Any]) -> None:
        parent, browser = self._panel.native, self._folders.require_browser()
        folder = browser.folder_index.folder
        start = folder if suffix == SUFFIX else self._last_output or folder.parent
        if not (output := dialogs.ask_for_folder(parent, title, start)):
            return
        targets = folder_export.plan_targets(browser, output, suffix)
        existing = [target for target in targets.values() if target.exists()]
        replace = dialogs.ask_to_replace(parent, existing) if existing else False
        if replace is not None:
            self._last_output = self._last_output if suffix == SUFFIX else output
            write(browser, targets, replace)
