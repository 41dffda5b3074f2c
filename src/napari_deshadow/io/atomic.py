"""Write files atomically, and check before any work is done that they can be written.

The content goes to a temporary file in the same folder, which is synced to the disk and then
renamed. So a file appears whole or not at all.
"""

import errno
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from ..core.errors import DeshadowError

PathLike = str | os.PathLike[str]
Content = bytes | memoryview | Callable[[IO[bytes]], None]
"""A file's bytes, or a function that writes them to an open file. It may be called twice."""

# What fsync reports on a disk that does not have it, such as some network shares.
FSYNC_UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


def _check_name(path: PathLike, overwrite: bool) -> Path:
    """Refuse a folder, a file that may not be replaced, and a path whose folder is missing."""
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


def _check_writable(folder: Path, name: Path) -> None:
    """Write a byte in a folder. Permissions would not reveal a read-only disk or a full quota."""
    has_unnamed_files = hasattr(os, "O_TMPFILE")
    create: Any = tempfile.TemporaryFile if has_unnamed_files else tempfile.NamedTemporaryFile
    try:
        with create(dir=folder, prefix=".", suffix=".partial", buffering=0) as probe:
            probe.write(b"\0")
    except OSError as error:
        raise DeshadowError(f"Cannot write {name}: {error.strerror or error}.") from error


def check_target(path: PathLike, overwrite: bool) -> Path:
    """Check that a file can be written, and return its path.

    Raises
    ------
    DeshadowError
        If the path is a folder, if the file exists and ``overwrite`` is False, or if its folder is
        missing or cannot be written in.
    """
    path = _check_name(path, overwrite)
    _check_writable(Path(os.path.realpath(path)).parent, path)
    return path


def check_folder(path: PathLike) -> None:
    """Raise `DeshadowError` unless a folder can be created and written in. It is not created."""
    folder = Path(path).absolute()
    ancestors = (folder, *folder.parents)
    nearest = next(filter(os.path.exists, ancestors), ancestors[-1])
    if not nearest.is_dir():
        raise DeshadowError(f"Cannot create the folder {path}: {nearest} is a file.")
    _check_writable(nearest, Path(path))


def make_folder(path: PathLike) -> Path:
    """Create a folder and its parents if they are missing, and return its path."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DeshadowError(f"Cannot create the folder {path}: {error.strerror}.") from error
    return Path(path)


def _write_and_sync(file: IO[bytes], data: Content) -> None:
    """Write the content to an open file, and sync it to the disk."""
    if callable(data):
        data(file)
    else:
        file.write(data)
    file.flush()
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in FSYNC_UNSUPPORTED:
            raise


def _write_unnamed(path: Path, data: Content) -> bool:
    """Write a file that gets its name only when it is whole. Return False if the system cannot.

    This uses Linux's O_TMPFILE, so that even a killed process leaves no partial file.
    """
    try:
        folder = os.open(path.parent, os.O_RDONLY)
    except OSError:
        return False
    try:
        try:
            descriptor = os.open(path.parent, os.O_TMPFILE | os.O_WRONLY, 0o666)
        except (AttributeError, OSError):
            return False
        with os.fdopen(descriptor, "wb") as file:
            _write_and_sync(file, data)
            with suppress(OSError):
                os.link(f"/proc/self/fd/{descriptor}", path.name, dst_dir_fd=folder)
                return True
            return False
    finally:
        os.close(folder)


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.chmod(stat.S_IREAD | stat.S_IWRITE)  # Windows will not delete a read-only file
    with suppress(OSError):
        path.unlink()


def _replace(path: Path, temporary: Path) -> None:
    """Move the temporary file over an existing one, whose permissions it takes."""
    with suppress(OSError):  # memory cards and many network shares have no permissions
        shutil.copymode(path, temporary)
    try:
        temporary.replace(path)
    except PermissionError as error:
        raise DeshadowError(
            f"Cannot write {path}: it is read-only, or open in another program ({error.strerror})."
        ) from error


def write_bytes(path: PathLike, data: Content, *, overwrite: bool = False) -> None:
    """Write a file atomically. After any failure, an existing file is unchanged.

    Parameters
    ----------
    path : str or path-like
        The file. If it is a symbolic link, the link's target is written.
    data : bytes, memoryview or callable
        The content, or a function that writes it to an open binary file.
    overwrite : bool, optional
        Whether an existing file may be replaced.

    Raises
    ------
    DeshadowError
        If the file cannot be written.
    """
    path = _check_name(path, overwrite)
    if path.is_symlink():
        path = path.resolve()
    temporary = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        if not _write_unnamed(temporary, data):
            with temporary.open("xb") as file:
                _write_and_sync(file, data)
        # Check again, because another program may have made the file in the meantime.
        if _check_name(path, overwrite).exists():
            _replace(path, temporary)
        else:
            temporary.replace(path)
    except OSError as error:
        raise DeshadowError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        _discard(temporary)


def copy_entry(source: Path, target: Path) -> None:
    """Copy a file or a whole folder, with its permissions and dates where the disk keeps them."""
    if source.is_dir():
        target.mkdir()
        for entry in source.iterdir():
            copy_entry(entry, target / entry.name)
    else:
        shutil.copyfile(source, target)
    with suppress(OSError):
        shutil.copystat(source, target)
