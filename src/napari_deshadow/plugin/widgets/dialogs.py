"""Ask for a file."""

from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QMessageBox

from ...io.images.metadata import FORMATS, PHOTO_SUFFIXES
from ...io.project.work import SUFFIX


def _file_filter(name: str, suffixes: tuple[str, ...]) -> str:
    return f"{name} ({' '.join(f'*{suffix} *{suffix.upper()}' for suffix in suffixes)})"


PHOTOS = _file_filter("Photos", PHOTO_SUFFIXES)
RESULTS = _file_filter("Photos", tuple(FORMATS))
WORK = _file_filter("Saved work", (SUFFIX,))
PHOTOS_AND_WORK = _file_filter("Photos and saved work", (*PHOTO_SUFFIXES, SUFFIX))


def ask_to_open(parent: Any, title: str, kinds: str) -> Path | None:
    """An existing file, or None if the user backs out."""
    name, _ = QFileDialog.getOpenFileName(parent, title, "", f"{kinds};;All files (*)")
    return Path(name) if name else None


def ask_to_save(parent: Any, title: str, suggestion: Path, kinds: str) -> Path | None:
    """A file to write. The dialog has asked before it names one that exists."""
    dialog = QFileDialog(parent, title, str(suggestion), kinds)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suggestion.suffix.lstrip("."))
    return Path(dialog.selectedFiles()[0]) if dialog.exec() else None


def ask_for_folder(parent: Any, title: str, start: Path | None = None) -> Path | None:
    """A folder, which the dialog lets the user create."""
    name = QFileDialog.getExistingDirectory(parent, title, str(start or ""))
    return Path(name) if name else None


def ask_to_replace(parent: Any, existing: list[Path]) -> bool | None:
    """Whether to replace some files or to skip them; None if the user backs out."""
    text = f"{len(existing)} of these files exist already, such as {existing[0].name}."
    box = QMessageBox(QMessageBox.Icon.Question, "Replace files?", text, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    replace = box.addButton("Replace them", QMessageBox.ButtonRole.DestructiveRole)
    skip = box.addButton("Skip them", QMessageBox.ButtonRole.AcceptRole)
    box.addButton(QMessageBox.StandardButton.Cancel)
    box.exec()
    return {replace: True, skip: False}.get(box.clickedButton())
