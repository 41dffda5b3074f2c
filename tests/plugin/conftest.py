import gc
import threading

import npe2
import pytest
from bench import Bench, Window
from napari.components import ViewerModel

from napari_deshadow.plugin.workspace import engine


@pytest.fixture
def remembered_inputs():
    """These tests also give the decoder and the lighting network the same input over and over."""
    return {"colour", "cues", "planes"}


@pytest.fixture(autouse=True)
def private_folders(tmp_path, monkeypatch):
    """No test sees another's autosaves, or the user's."""
    monkeypatch.setenv("DESHADOW_AUTOSAVE_FOLDER", str(tmp_path / ".autosave"))
    monkeypatch.setenv("DESHADOW_PREFERENCES", str(tmp_path / ".preferences.json"))
    npe2.PluginManager.instance().discover()


@pytest.fixture(scope="session")
def windows(qapp):
    """Holds the one real viewer that tests share, since each takes seconds to open."""
    opened = []
    yield opened
    for window in opened:
        window.viewer.close()


@pytest.fixture
def dressed():
    """Override it where a test looks at more of the window than the canvas."""
    return False


@pytest.fixture
def bench(display, windows, dressed, qtbot, monkeypatch):
    """The real napari window, empty, with a new main widget."""
    if not windows:
        windows.append(Window())
    # napari collects garbage for every layer it removes. Spare it all that is older than the test.
    gc.collect()
    gc.freeze()
    windows[0].dress(dressed)
    bench = Bench(windows[0].viewer, monkeypatch)
    yield bench
    bench.clear_away()


@pytest.fixture
def model_bench(qtbot, monkeypatch):
    """The same with no canvas. It is quick, and hides faults of drawing."""
    bench = Bench(ViewerModel(), monkeypatch)
    yield bench
    bench.clear_away()


@pytest.fixture
def hold(monkeypatch):
    """Makes workers wait inside a function, by default the end of a run, until released."""
    gates = []

    class Gate:
        def __init__(self, module=engine, name="render_result"):
            self.entered, self._released = threading.Event(), threading.Event()
            self.release, original = self._released.set, getattr(module, name)

            def held(*arguments, **options):
                assert threading.current_thread() is not threading.main_thread()
                self.entered.set()
                self._released.wait(120)
                return original(*arguments, **options)

            monkeypatch.setattr(module, name, held)
            gates.append(self)

    yield Gate
    for gate in gates:
        gate.release()
