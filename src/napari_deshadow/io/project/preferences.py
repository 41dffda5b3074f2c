"""The switches that the widgets remember from one sitting to the next."""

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
    """Where they are kept."""
    default = platformdirs.user_config_path("napari-deshadow") / "preferences.json"
    return Path(os.getenv("DESHADOW_PREFERENCES") or default)


def _read(path: Path) -> dict[str, Any]:
    try:
        return decode_document(path.read_bytes(), KIND, VERSION, path)
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except OSError as error:
        raise DeshadowError(f"Cannot read {path}: {error.strerror}.") from error


def recall(name: str) -> bool:
    """Whether a switch was left on. A file that cannot be read counts as off."""
    try:
        return _read(preferences_file()).get(name) is True
    except DeshadowError:
        return False


def remember(name: str, value: bool) -> None:
    """Store a switch. A file that cannot be read, such as a newer release's, is left alone."""
    path = preferences_file()
    content = _read(path) | {name: value}
    make_folder(path.parent)
    write_bytes(path, encode_document(KIND, VERSION, content), overwrite=True)
