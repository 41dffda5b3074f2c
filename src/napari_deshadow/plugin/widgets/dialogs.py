"""The dialogs that ask for a file or a folder. Each returns None if the user cancels."""

from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QMessageBox

from ...io.images.metadata import FORMATS, PHOTO_SUFFIXES
from ...io.project.work import SUFFIX


def _file_filter(name: str, suffixes: tuple[str, ...]) -> str:
    """Return a filter for Qt's file dialogs, such as "Photos (*.png *.PNG)"."""
    patterns = " ".join(f"*{suffix} *{suffix.upper()}" for suffix in suffixes)
    return f"{name} ({patterns})"


PHOTOS = _file_filter("Photos", PHOTO_SUFFIXES)
RESULTS = _file_filter("Photos", tuple(FORMATS))
WORK = _file_filter("Saved work", (SUFFIX,))
PHOTOS_AND_WORK = _file_filter("Photos and saved work", (*PHOTO_SUFFIXES, SUFFIX))


def ask_to_open(parent: Any, title: str, file_filter: str) -> Path | None:
    """Ask for an existing file."""
    name, _ = QFileDialog.getOpenFileName(parent, title, "", f"{file_filter};;All files (*)")
    return Path(name) if name else None


def ask_to_save(parent: Any, title: str, suggestion: Path, file_filter: str) -> Path | None:
    """Ask for a file to write. If it exists, the dialog itself asks whether to replace it."""
    dialog = QFileDialog(parent, title, str(suggestion), file_filter)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suggestion.suffix.lstrip("."))
    return Path(dialog.selectedFiles()[0]) if dialog.exec() else None


def ask_for_folder(parent: Any, title: str, start: Path | None = None) -> Path | None:
    """Ask for a folder. The user can create one in the dialog."""
    name = QFileDialog.getExistingDirectory(parent, title, str(start or ""))
    return Path(name) if name else None


def ask_to_replace(parent: Any, existing: list[Path]) -> bool | None:
    """Ask whether to replace some files (True) or to skip them (False)."""
    text = f"{len(existing)} of these files exist already, such as {existing[0].name}."
    box = QMessageBox(QMessageBox.Icon.Question, "Replace files?", text, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    replace = box.addButton("Replace them", QMessageBox.ButtonRole.DestructiveRole)
    skip = box.addButton("Skip them", QMessageBox.ButtonRole.AcceptRole)
    box.addButton(QMessageBox.StandardButton.Cancel)
    box.exec()
    return {replace: True, skip: False}.get(box.clickedButton())
