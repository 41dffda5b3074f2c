"""Store the on/off preferences that the widgets keep after napari is closed."""

import os
from pathlib import Path
from typing import Any

import platformdirs

from ...core.errors import DeshadowError
from ..atomic import make_folder, write_bytes
from ..documents import decode_document, encode_document

VERSION = 1
KIND = "preferences"


def preferences_file() -> Path:
    """Return the path of the file, which ``DESHADOW_PREFERENCES`` may name."""
    default = platformdirs.user_config_path("napari-deshadow") / "preferences.json"
    return Path(os.getenv("DESHADOW_PREFERENCES") or default)


def _read(path: Path) -> dict[str, Any]:
    try:
        return decode_document(path.read_bytes(), KIND, VERSION, path)
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except OSError as error:
        raise DeshadowError(f"Cannot read {path}: {error.strerror}.") from error


def load_preference(name: str) -> bool:
    """Return a preference. It is False if it was never set, or the file cannot be read."""
    try:
        return _read(preferences_file()).get(name) is True
    except DeshadowError:
        return False


def save_preference(name: str, value: bool) -> None:
    """Store a preference.

    Raises
    ------
    DeshadowError
        If the file cannot be written. Also if it cannot be read, as when a newer release wrote it.
        It is then left unchanged.
    """
    path = preferences_file()
    content = _read(path) | {name: value}
    make_folder(path.parent)
    write_bytes(path, encode_document(KIND, VERSION, content), overwrite=True)
