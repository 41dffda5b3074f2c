"""The controls of an open folder."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, Label
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy

from ...io.work import SUFFIX
from ..features.folders import folder_export
from ..features.folders.folder_browser import FolderBrowser
from . import dialogs
from .panel import Panel, keep_narrow, row

MARKS = {"done": "✓", "begun": "…", "new": "   "}
FORMATS = {"each photo's own format": "", "PNG": ".png", "TIFF": ".tif"}


class FolderControls:
    """`bar` is hidden until a folder is open."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._controller = panel, panel.controller
        self._listed: FolderBrowser | None = None
        self._last_output: Path | None = None
        self.previous = panel.keyed(
            "previous", "Previous", "The photo before", partial(self._step, -1)
        )
        self.next = panel.keyed("next", "Next", "The photo after", partial(self._step, 1))
        self.photos = ComboBox(tooltip="The folder's photos. ✓ is done, and … is begun.")
        keep_narrow(self.photos)
        panel.on_change(
            self.photos, lambda index: self._controller.folders.require_browser().go_to(index)
        )
        self.count = Label(tooltip="Where you are in the folder, and how many photos are done.")
        self.count.native.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.count.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.export_all = panel.button(
            "Export all...", "Write every finished photo under its own name.", self._export_all
        )
        self.save_all = panel.button(
            "Save all...",
            "Write each photo's work to a file, which deshadow batch can replay.",
            partial(self._write, "Save all the work to", SUFFIX, folder_export.save_all),
        )
        self.close = panel.button(
            "Close",
            "Leave the folder. Its strokes are kept.",
            lambda: self._controller.folders.close(),
        )
        self.format = ComboBox(name="format", label="Export all as", choices=list(FORMATS.items()))
        self.format.tooltip = "PNG and TIFF avoid compressing a JPEG again."
        rows = [
            self.photos,
            row(self.previous, self.count, self.next),
            row(self.export_all, self.save_all, self.close),
        ]
        rows[1].native.layout().setStretch(1, 1)
        self.bar = Container(widgets=rows, labels=False)
        self.bar.margins = (0, 0, 0, 6)
        self.bar.native.layout().setSpacing(2)

    def refresh(self) -> None:
        """Show where the user is, and which photos are done."""
        browser, box = self._controller.folders.browser, self.photos.native
        if self.bar.native.isHidden() != (browser is None):
            self.bar.visible = browser is not None
        if browser is not self._listed:
            self._listed = browser
            self.photos.choices = range(len(browser.photos) if browser else 0)
        if browser is None:
            return
        states = [browser.state(path) for path in browser.photos]
        for number, (path, state) in enumerate(zip(browser.photos, states, strict=True)):
            if box.itemText(number) != (text := f"{MARKS[state]} {path.name}"):
                box.setItemText(number, text)
        self.photos.value = browser.index
        self.count.value = f"{browser.index + 1} of {len(states)}, {states.count('done')} done"
        self.previous.enabled = browser.index > 0
        self.next.enabled = browser.index < len(states) - 1

    def _step(self, by: int) -> None:
        self._controller.folders.require_browser().step(by)

    def _export_all(self) -> None:
        self._write(
            "Export all the results to", self.format.value or None, folder_export.export_all
        )

    def _write(self, title: str, suffix: str | None, write: Callable[..., Any]) -> None:
        parent, folder = (
            self._panel.native,
            self._controller.folders.require_browser().folder_index.folder,
        )
        browser = self._controller.folders.require_browser()
        start = folder if suffix == SUFFIX else self._last_output or folder.parent
        if not (output := dialogs.ask_for_folder(parent, title, start)):
            return
        targets = folder_export.plan(browser, output, suffix)
        existing = [target for target in targets.values() if target.exists()]
        replace = dialogs.ask_to_replace(parent, existing) if existing else False
        if replace is not None:
            self._last_output = self._last_output if suffix == SUFFIX else output
            write(browser, targets, replace)
