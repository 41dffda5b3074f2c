import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings
from scenes import synthetic_scene

from napari_deshadow.core.inputs.parameters import METHODS
from napari_deshadow.io.encoder import FOLDER_VARIABLE, encoder_folder, read_encoder

HAS_DISPLAY = sys.platform != "linux" or bool(os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY"))
if not HAS_DISPLAY:
    os.environ["QT_QPA_PLATFORM"] = "offscreen"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_sessionstart():
    """Fetch the encoder once, and name its folder, so that tests may move the cache."""
    read_encoder()
    os.environ[FOLDER_VARIABLE] = str(encoder_folder())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.getenv("DESHADOW_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"DESHADOW_NO_SKIPS is set, and this test skipped: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def real_data():
    if not os.getenv("DESHADOW_DATA"):
        pytest.skip("set DESHADOW_DATA to the folder of real photos")
    return Path(os.environ["DESHADOW_DATA"])


@pytest.fixture
def display():
    if not HAS_DISPLAY:
        pytest.skip("a real viewer needs a display; run under xvfb-run")


@pytest.fixture(scope="session")
def scene():
    return synthetic_scene()


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


@pytest.fixture
def cli(capsys):
    """Run the command in this process; give its exit code, output and errors."""
    from napari_deshadow.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code or 0, *capsys.readouterr())

    return run
