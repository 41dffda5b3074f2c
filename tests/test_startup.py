"""A command imports only what its photo needs."""

import gc
import subprocess
import sys

from napari_deshadow.io.samples import sample_folder

UNNEEDED = {
    "dask", "distributed", "jinja2", "napari", "pooch", "qtpy", "rasterio", "rawpy", "pillow_heif",
    "requests", "rich", "skimage", "sklearn", "tifffile",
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
