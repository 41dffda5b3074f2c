"""A run leaves only our own files, and makes no connection."""

import os
import subprocess
import sys

import pytest

from napari_deshadow.io.datasets.samples import sample_folder

RUN = """import sys
def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise SystemExit(f"{event} {arguments}")
sys.addaudithook(refuse)
from napari_deshadow.cli import main
try:
    main(sys.argv[1:])
finally:
    print("onnxruntime" in sys.modules)
"""
# A Dask worker gets its task by unpickling, in a process that the client did not start.
WORKER = """import os, pickle, sys
task = pickle.loads(sys.stdin.buffer.read())
print(task() is not None, os.environ["ORT_DISABLE_TELEMETRY"])
"""


@pytest.fixture
def home(tmp_path):
    (tmp_path / "home").mkdir()
    return tmp_path / "home"


def environment(home):
    """Leave out what turns telemetry off by itself, as a build machine's variables do."""
    kept = ("PATH", "PYTHONPATH", "SYSTEMROOT", "DESHADOW_ENCODER", "NUMBA_CACHE_DIR")
    variables = {name: os.environ[name] for name in kept if name in os.environ}
    return {**variables, "HOME": str(home), "USERPROFILE": str(home), "TMPDIR": str(home)}


def foreign_files(home):
    return [
        path
        for path in home.rglob("*")
        if path.is_file() and "deshadow" not in str(path.relative_to(home))
    ]


def test_a_run_in_an_empty_home_leaves_only_our_files_and_connects_nowhere(home, tmp_path):
    photo = sample_folder() / "image/hand_on_brick.jpg"
    command = [sys.executable, "-c", RUN, "remove", photo, "--auto", "-o", tmp_path / "out.jpg"]
    assert subprocess.check_output(command, env=environment(home), text=True).endswith("True\n")
    assert foreign_files(home) == []


def test_a_worker_turns_telemetry_off_for_itself(home):
    task = b"cnapari_deshadow.io.models.network\nsupply_lighting\n."
    command = [sys.executable, "-c", WORKER]
    assert subprocess.check_output(command, input=task, env=environment(home)).split() == [
        b"True",
        b"1",
    ]
    assert foreign_files(home) == []


def test_the_users_own_choice_of_telemetry_stands(home):
    code = "import os, napari_deshadow; print(os.environ['ORT_DISABLE_TELEMETRY'])"
    variables = {**environment(home), "ORT_DISABLE_TELEMETRY": "0"}
    assert subprocess.check_output([sys.executable, "-c", code], env=variables).strip() == b"0"
