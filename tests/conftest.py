import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from scenes import synthetic_scene

from napari_deshadow.core.jit_warmup import warm_up
from napari_deshadow.core.model.parameters import METHODS
from napari_deshadow.io.images.cache import ResultCache
from napari_deshadow.io.models.encoder import DINOV2, FOLDER_VARIABLE, RESNET, fetch_encoder

ANSWERS = ResultCache(700 << 20)
NO_PHOTOS = "set DESHADOW_DATA to the folder of real photos"
HAS_DISPLAY = sys.platform != "linux" or bool(os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY"))
if not HAS_DISPLAY:
    os.environ["QT_QPA_PLATFORM"] = "offscreen"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--without-real-photos",
        action="store_true",
        help="skip the tests of real photos, even under DESHADOW_NO_SKIPS",
    )


def pytest_sessionstart(session):
    """Do once, before any worker starts, what the workers would otherwise race to do."""
    if hasattr(session.config, "workerinput"):
        return
    folder = tempfile.TemporaryDirectory(prefix="encoders-")
    session.config.add_cleanup(folder.cleanup)
    for model in (RESNET, DINOV2):
        shutil.copyfile(fetch_encoder(model=model), Path(folder.name, model.local_name))
    os.environ[FOLDER_VARIABLE] = folder.name  # so that tests may move the cache
    warm_up()


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    """Give each worker a screen. Windows that share one take the keyboard from each other."""
    if not (HAS_DISPLAY and shutil.which("Xvfb")):
        return
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1366x768x24", "-noreset"]
    screen = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    node.config.add_cleanup(screen.communicate)
    node.config.add_cleanup(screen.terminate)
    node.workerinput["display"] = f":{int(screen.stdout.readline())}"


def pytest_configure(config):
    if display := getattr(config, "workerinput", {}).get("display"):
        os.environ.update(DISPLAY=display, QT_QPA_PLATFORM="xcb")


def lacks_photos(report):
    return report.skipped and NO_PHOTOS in str(report.longrepr)


def refuse_skip(report, config):
    excused = lacks_photos(report) and config.getoption("without_real_photos")
    excused = excused or hasattr(report, "wasxfail")  # See shortfalls.py.
    if report.skipped and os.getenv("DESHADOW_NO_SKIPS") and not excused:
        report.outcome = "failed"
        report.longrepr = f"DESHADOW_NO_SKIPS is set, and this skipped: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return refuse_skip((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return refuse_skip((yield), collector.config)


def pytest_terminal_summary(terminalreporter):
    if skipped := list(filter(lacks_photos, terminalreporter.stats.get("skipped", ()))):
        terminalreporter.section(f"not checked without the real photos: {len(skipped)} tests")
        terminalreporter.line("\n".join(sorted(report.nodeid for report in skipped)))


class Answer(list):
    @property
    def nbytes(self):
        return sum(array.nbytes for array in self)


@pytest.fixture
def remembered_inputs():
    """The names of the inputs of the networks that run only once for equal input: the encoders."""
    return {"colour"}


@pytest.fixture(autouse=True)
def remembered_answers(monkeypatch, remembered_inputs):
    """Many tests show the networks the same few scenes."""
    import onnxruntime  # only now, when the package has turned its telemetry off

    run = onnxruntime.InferenceSession.run

    def remembered(session, names, inputs):
        if not remembered_inputs & inputs.keys():
            return run(session, names, inputs)
        key = [session, str(names)]
        for name, array in inputs.items():
            key += name, array.shape, hashlib.sha1(np.ascontiguousarray(array)).digest()
        answer = ANSWERS.get(tuple(key), lambda: Answer(run(session, names, inputs)))
        return [array.copy() for array in answer]

    monkeypatch.setattr(onnxruntime.InferenceSession, "run", remembered)


@pytest.fixture(scope="session")
def real_data(pytestconfig):
    if pytestconfig.getoption("without_real_photos") or not os.getenv("DESHADOW_DATA"):
        pytest.skip(NO_PHOTOS)
    return Path(os.environ["DESHADOW_DATA"])


@pytest.fixture
def display():
    if not HAS_DISPLAY:
        pytest.skip("a real viewer needs a display; run under xvfb-run")


@pytest.fixture
def browser():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("needs chromium and chromedriver on PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    for flag in f"{flags} disable-component-update disable-sync window-size=1300,3000".split():
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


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
