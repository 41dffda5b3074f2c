"""Ask for a file."""

from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog


def ask_to_open(parent: Any, title: str, kinds: str) -> Path | None:
    """An existing file, or None if the user backs out."""
    name, _ = QFileDialog.getOpenFileName(parent, title, "", f"{kinds};;All files (*)")
    return Path(name) if name else None
