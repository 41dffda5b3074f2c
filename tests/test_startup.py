"""A command imports only what its photo needs."""

import gc
import platform
import subprocess
import sys

import pytest

from napari_deshadow.io.datasets.samples import sample_folder

UNNEEDED = {
    "dask", "distributed", "jinja2", "napari", "pooch", "qtpy", "rasterio", "rawpy", "pillow_heif",
    "huggingface_hub", "requests", "rich", "skimage", "sklearn", "tifffile",
    "scipy.linalg", "scipy.ndimage", "scipy.sparse", "scipy.spatial", "scipy.special",
    "imagecodecs._avif", "imagecodecs._jpeg2k", "imagecodecs._jpegxl",
}  # fmt: skip
RUN = """import sys
from napari_deshadow.cli import main
try:
    main(sys.argv[1:])
finally:
    print(*sys.modules)
    import scipy.linalg.cython_blas  # what was kept from Numba is still there for others
"""
LITTER = """import psutil
from napari_deshadow.core.numerics.memory import LARGE, release_freed_memory, trim_malloc
start = psutil.Process().memory_info().rss
litter = [b"1" * 100_000 for _ in range(800)][::100]  # the few that stay pin the heap
def kept(size):
    release_freed_memory(size)
    print((psutil.Process().memory_info().rss - start) >> 20)
kept(LARGE)
with trim_malloc():
    kept(LARGE - 1), kept(LARGE)
"""


def arguments(output):
    photo, strokes = "image/hand_on_brick.jpg", "strokes/hand_on_brick.png"
    return "remove", sample_folder() / photo, "--strokes", sample_folder() / strokes, "-o", output


def test_removing_a_shadow_from_a_jpeg_imports_nothing_unneeded(tmp_path):
    command = [sys.executable, "-c", RUN, *arguments(tmp_path / "out.jpg")]
    imported = set(subprocess.check_output(command, text=True).split())
    assert (tmp_path / "out.jpg").exists() and "onnxruntime" in imported
    assert imported & UNNEEDED == set()


def test_a_failed_command_leaves_the_garbage_collector_as_it_was(cli, tmp_path):
    before = gc.get_threshold()
    assert cli(*arguments(tmp_path / "out.txt"))[0] == 1 and gc.get_threshold() == before


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="Other allocators keep less.")
def test_only_under_trim_malloc_is_freed_memory_handed_back():
    kept = subprocess.check_output([sys.executable, "-c", LITTER], text=True)
    unasked, small, large = map(int, kept.split())
    assert unasked > 50 and small > 50 and large < 20
