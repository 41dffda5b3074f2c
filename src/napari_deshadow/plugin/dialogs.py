"""Ask for a file."""

from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog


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
