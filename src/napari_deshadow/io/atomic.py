"""Write a file whole, or not at all."""

import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

from ..core.errors import DeshadowError

PathLike = str | os.PathLike[str]


def check_target(path: PathLike, overwrite: bool) -> Path:
    """Refuse, before any work is done, a path that cannot be written."""
    path = Path(path)
    try:
        if path.is_dir():
            raise DeshadowError(f"Cannot write {path}: it is a folder.")
        if path.exists() and not overwrite:
            raise DeshadowError(f"{path} exists. Pass --overwrite (overwrite=True) to replace it.")
        if not path.parent.is_dir():
            raise DeshadowError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    except OSError as error:
        raise DeshadowError(f"Cannot write {path}: {error.strerror}.") from error
    return path


def make_folder(path: PathLike) -> Path:
    """Create a folder and its parents, if need be."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DeshadowError(f"Cannot create the folder {path}: {error.strerror}.") from error
    return Path(path)


def _fill(descriptor: int, data: bytes | memoryview) -> None:
    with os.fdopen(descriptor, "wb", closefd=False) as file:
        file.write(data)
    os.fsync(descriptor)


def _write_unnamed(path: Path, data: bytes | memoryview) -> bool:
    """On Linux a file can get its name after its content, so that even a kill leaves no part."""
    try:
        folder = os.open(path.parent, os.O_RDONLY)
    except OSError:
        return False
    try:
        try:
            descriptor = os.open(path.parent, os.O_TMPFILE | os.O_WRONLY, 0o666)
        except (AttributeError, OSError):
            return False
        try:
            _fill(descriptor, data)
            with suppress(OSError):
                os.link(f"/proc/self/fd/{descriptor}", path.name, dst_dir_fd=folder)
                return True
            return False
        finally:
            os.close(descriptor)
    finally:
        os.close(folder)


def write_bytes(path: PathLike, data: bytes | memoryview, *, overwrite: bool = False) -> None:
    """Write atomically. After any failure, an existing file is as it was."""
    path = check_target(path, overwrite)
    if path.is_symlink():
        path = path.resolve()
    temporary = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        if not _write_unnamed(temporary, data):
            with temporary.open("xb") as file:
                _fill(file.fileno(), data)
        if check_target(path, overwrite).exists():
            shutil.copymode(path, temporary)
        temporary.replace(path)
    except OSError as error:
        raise DeshadowError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
