"""Writing on other people's disks. Their rules are stood in for, so these run on any system."""

import errno
import os
import stat
from pathlib import Path

import pytest

from napari_deshadow import DeshadowError
from napari_deshadow.io.atomic import copy_entry, write_bytes


@pytest.fixture(params=["unnamed files", "named files"])
def target(request, tmp_path, monkeypatch):
    if request.param == "named files":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    (tmp_path / "out.png").write_bytes(b"old")
    return tmp_path / "out.png"


def refusing(code):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    return refuse


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("call", "code"), [("chmod", errno.EPERM), ("chmod", errno.ENOTSUP), ("fsync", errno.EINVAL)]
)
def test_overwriting_works_on_a_disk_that_lacks_a_call(target, monkeypatch, call, code):
    monkeypatch.setattr(os, call, refusing(code))
    write_bytes(target, b"new", overwrite=True)
    assert contents(target.parent) == {"out.png": b"new"}


def test_a_disk_that_fails_to_sync_is_reported(target, monkeypatch):
    monkeypatch.setattr(os, "fsync", refusing(errno.EIO))
    with pytest.raises(DeshadowError, match=os.strerror(errno.EIO)):
        write_bytes(target, b"new", overwrite=True)
    assert contents(target.parent) == {"out.png": b"old"}


def test_overwriting_keeps_the_permissions(target):
    target.chmod(0o640)
    mode = target.stat().st_mode
    write_bytes(target, b"new", overwrite=True)
    assert (target.stat().st_mode, target.read_bytes()) == (mode, b"new")


def test_a_read_only_target_on_windows_leaves_no_part(target, monkeypatch):
    def guarded(call):
        """Windows neither deletes nor replaces a read-only file."""

        def checked(*paths):
            if Path(paths[-1]).exists() and not Path(paths[-1]).stat().st_mode & stat.S_IWRITE:
                raise PermissionError(errno.EACCES, "Access is denied")
            return call(*paths)

        return checked

    target.chmod(stat.S_IREAD)
    with monkeypatch.context() as patch, pytest.raises(DeshadowError, match="read-only"):
        for name in ("replace", "unlink"):
            patch.setattr(os, name, guarded(getattr(os, name)))
        write_bytes(target, b"new", overwrite=True)
    assert contents(target.parent) == {"out.png": b"old"}


def test_a_folder_is_copied_without_chmod(tmp_path, monkeypatch):
    (tmp_path / "from" / "inner").mkdir(parents=True)
    (tmp_path / "from" / "inner" / "note").write_bytes(b"mine")
    monkeypatch.setattr(os, "chmod", refusing(errno.EPERM))
    copy_entry(tmp_path / "from", tmp_path / "to")
    assert contents(tmp_path / "to" / "inner") == {"note": b"mine"}
