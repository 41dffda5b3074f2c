"""Failures get one clear message, early, with nothing lost."""

import errno
import importlib.util
import os
import struct
import sys
import tempfile
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from outside import save_dng
from scenes import ground, save_case

from napari_deshadow import DeshadowError, DeshadowWarning, read_photo, write_photo
from napari_deshadow.batch import cluster, remove_in_folder
from napari_deshadow.batch.tasks import open_tasks
from napari_deshadow.core import pipeline
from napari_deshadow.io.models import network

PADDED = 200 << 20  # bytes
KERNEL = """from napari_deshadow.core.numerics.compiling import kernel
@kernel
def answer(value):
    return value + STEP
STEP = {}
"""


def refusal(path, **options):
    """The message for a file that is made long, and the most memory held meanwhile."""
    os.truncate(path, PADDED)
    tracemalloc.start()
    try:
        with pytest.raises(DeshadowError) as caught:
            read_photo(path, **options)
        return str(caught.value), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "suffix", ["bmp", "png", "jpg", "webp", "heic", "avif", "jxl", "jp2", "j2k", "tif", "dng"]
)
def test_every_format_is_refused_from_its_header(tmp_path, suffix):
    path, pixels = tmp_path / f"a.{suffix}", ground((80, 100))
    if library := {"heic": "pillow_heif", "dng": "rawpy"}.get(suffix):
        pytest.importorskip(library)
    (save_dng if suffix == "dng" else write_photo)(path, pixels)
    assert read_photo(path, max_pixels=8000).pixels.shape == pixels.shape
    message, peak = refusal(path, max_pixels=7999)
    assert "0.008 megapixels, over the limit" in message and peak < PADDED / 10


def test_a_bmp_of_gigapixels_is_refused_under_the_default_limit(tmp_path):
    header = struct.pack("<2sI4xIIiiHH24x", b"BM", 0, 54, 40, 45_000, 40_000, 1, 24)
    (tmp_path / "a.bmp").write_bytes(header)
    message, peak = refusal(tmp_path / "a.bmp")
    assert "1800 megapixels" in message and peak < PADDED / 10


def test_a_kernel_runs_when_its_cache_is_full_and_leaves_no_stale_code(tmp_path, monkeypatch):
    from numba.core.caching import IndexDataCacheFile

    def answer(step):
        spec = importlib.util.spec_from_file_location("kernels", tmp_path / "kernels.py")
        if step is not None:
            (tmp_path / "kernels.py").write_text(KERNEL.format(step))
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        monkeypatch.setitem(sys.modules, "kernels", module)
        return module.answer(0)

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert answer(1) == 1
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full)
        assert answer(200) == 200
    assert answer(None) == 200


@pytest.mark.parametrize(
    "command",
    [
        "remove image/a.png --mask mask/a.png -o locked/out.png",
        "remove image/a.png --mask mask/a.png -o out.png --intermediates locked/new/steps",
        "remove image/a.png --mask mask/a.png -o out.png --save-work locked/a.deshadow",
        "batch image --masks mask -o locked",
        "batch image --strokes strokes/a.png -o locked/new",
    ],
)
def test_a_folder_that_cannot_be_written_is_found_before_the_work(
    cli, scene, tmp_path, monkeypatch, command
):
    def guarded(*arguments, dir=None, make=tempfile.TemporaryFile, **options):
        """Permissions would not stop root, which runs the tests on some machines."""
        if "locked" in str(dir):
            raise PermissionError(errno.EACCES, "Permission denied")
        return make(*arguments, dir=dir, **options)

    monkeypatch.chdir(save_case(tmp_path, "a", scene))
    (tmp_path / "locked").mkdir()
    for name in ("TemporaryFile", "NamedTemporaryFile"):
        monkeypatch.setattr(tempfile, name, guarded)
    monkeypatch.setattr(pipeline.Pipeline, "run", lambda *_, **__: pytest.fail("work was done"))
    code, _, err = cli(*command.split())
    assert code == 1 and err.count("\n") == 1 and "locked" in err and "Permission denied" in err
    assert not list((tmp_path / "locked").iterdir()) and not (tmp_path / "out.png").exists()


def threads(workers):
    """A cluster in this process. Its workers' threads are named after Dask."""
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "dashboard_address": None, "host": "127.0.0.1"}
    return distributed.LocalCluster(n_workers=workers, protocol="tcp://", **options)


@pytest.fixture
def on_workers(monkeypatch):
    """Sets the encoders that workers have, whatever this thread has."""
    distributed, real = pytest.importorskip("distributed"), network.supply_network
    state = SimpleNamespace(encoders=None, here=real)

    def supply(*arguments):
        try:
            distributed.get_worker()
        except ValueError:
            return state.here(*arguments)
        return SimpleNamespace(encoders=state.encoders) if state.encoders else None

    monkeypatch.setattr(network, "supply_network", supply)
    return state


def test_a_scheduler_with_no_workers_says_so_and_gives_up(scene, tmp_path, monkeypatch):
    monkeypatch.setenv(cluster.WAIT_VARIABLE, "0.1")
    monkeypatch.setattr(cluster, "POLL_INTERVAL", 0.05)
    save_case(tmp_path, "a", scene)
    with (
        threads(0) as empty,
        pytest.warns(DeshadowWarning, match="has no workers. Waiting"),
        pytest.raises(DeshadowError, match=r"has no workers\. Start one"),
    ):
        options = {"masks": tmp_path / "mask", "scheduler": empty.scheduler_address}
        remove_in_folder(tmp_path / "image", tmp_path / "out", **options)


def test_a_worker_with_another_detector_stops_the_run_before_it_starts(scene, tmp_path, on_workers):
    save_case(tmp_path, "a", scene)
    with threads(1) as running:
        options = {"strokes": tmp_path / "strokes", "scheduler": running.scheduler_address}
        for on_workers.encoders, words in (((), "colour"), (("other",), "the network with other")):
            with pytest.raises(DeshadowError, match=f"worker tcp.* would detect by {words},"):
                remove_in_folder(tmp_path / "image", tmp_path / "out", **options)
        assert not list((tmp_path / "out").iterdir())

        on_workers.encoders = network.supply_network().encoders
        with open_tasks(running.scheduler_address, network=True) as tasks:
            assert tasks.map(np.negative, [1]) == [-1]
            on_workers.encoders = ()  # as if another worker had taken its place
            assert "would detect by colour" in str(tasks.map(np.negative, [1])[0])

        on_workers.here = lambda: None
        with (
            pytest.warns(DeshadowWarning, match="No Dask worker has the network"),
            open_tasks(running.scheduler_address, network=True) as tasks,
        ):
            assert tasks.map(np.negative, [1]) == [-1]
