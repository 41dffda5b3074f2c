"""Getting the encoder, from a hub that the test starts on loopback."""

import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
from scenes import load, save_case

from napari_deshadow import DeshadowError, DeshadowWarning, load_network, remove_shadow
from napari_deshadow.evaluation import evaluate
from napari_deshadow.io import encoder, fetching, network


@pytest.fixture
def hub(tmp_path, monkeypatch):
    """A new process's state: nothing loaded, an empty cache, and this hub."""
    state = SimpleNamespace(content=encoder.read_encoder(), status=200, asked=[], busy=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.asked.append(self.path)
            if state.busy:
                self.send_response(429)
                self.send_header("Retry-After", state.busy.pop(0))
                self.end_headers()
                return
            self.send_response(state.status)
            self.send_header("Content-Length", str(len(state.content)))
            self.end_headers()
            self.wfile.write(state.content)

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.handle_error = lambda *_: None  # a client that cancels hangs up
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("HF_ENDPOINT", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv(encoder.FOLDER_VARIABLE)
    monkeypatch.delenv("HF_HUB_OFFLINE", raising=False)
    monkeypatch.setattr(encoder, "cache_folder", lambda: tmp_path / "cache")

    def stop():
        server.shutdown()
        server.server_close()

    state.stop, state.file = stop, encoder.encoder_folder() / encoder.FILE
    state.restart = lambda: monkeypatch.setattr(network, "STORE", network.NetworkStore())
    state.restart()
    yield state
    stop()


def run(scene, **options):
    return remove_shadow(scene.image, scene.lit, scene.shadow, **options)


def test_it_downloads_by_name_once_with_progress_and_then_needs_no_hub(hub, scene):
    steps = []
    with ThreadPoolExecutor(3) as pool:
        runs = [pool.submit(run, scene, progress=lambda *step: steps.append(step)) for _ in "abc"]
    assert [done.result().detector for done in runs] == ["network"] * 3
    assert hub.asked == ["/timm/resnet18.a1_in1k/resolve/main/model.safetensors"]
    assert ("Downloading the encoder: 50%", 0.0) in steps and hub.file.read_bytes() == hub.content
    hub.stop()
    hub.restart()
    assert run(scene).detector == "network"


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda hub, _: hub.stop(), "check the connection"),
        (lambda hub, _: setattr(hub, "status", 503), "refused .* 503"),
        (lambda hub, _: setattr(hub, "content", hub.content[:1000]), "checksum"),
        (lambda _, patch: patch.setenv("HF_HUB_OFFLINE", "1"), "HF_HUB_OFFLINE"),
        (lambda hub, patch: patch.setenv("DESHADOW_ENCODER", str(hub.file.parent)), "Cannot read"),
    ],
)
def test_without_it_colour_stands_in_and_says_so_once(hub, scene, monkeypatch, fault, message):
    fault(hub, monkeypatch)
    with pytest.warns(DeshadowWarning, match=f"{message}.*colour detector") as caught:
        results = [run(scene) for _ in range(3)]
    assert len(caught) == 1 and len(hub.asked) <= 1 and not hub.file.exists()
    assert {result.detector for result in results} == {"colour"}
    expected = run(scene, parameters={"detector": "colour"})
    np.testing.assert_array_equal(results[0].image, expected.image)
    with pytest.raises(DeshadowError, match="needs the network, which could not be loaded"):
        remove_shadow(scene.image, auto=True)


@pytest.fixture
def slept(monkeypatch):
    """Stands in for the clock."""
    naps = []
    clock = SimpleNamespace(sleep=lambda s: naps.append(max(s, 1e-6)), monotonic=lambda: sum(naps))
    monkeypatch.setattr(fetching, "time", clock)
    return naps


def test_a_hub_that_limits_requests_is_waited_for(hub, slept):
    hub.busy, steps = ["30", ""], []
    with pytest.warns(DeshadowWarning, match="limiting requests.*Waiting (30|4) s") as caught:
        data = encoder.read_encoder(progress=lambda step, _: steps.append(step))
    assert data == hub.content and len(hub.asked) == 3 and len(caught) == 2
    assert sum(slept) == pytest.approx(34, abs=0.01) and "waiting 30 s" in steps[0]


def test_a_wait_for_the_hub_can_be_cancelled(hub, slept):
    def cancel(step, share):
        if "waiting 28 s" in step:
            raise KeyboardInterrupt

    hub.busy = ["30"]
    with pytest.warns(DeshadowWarning), pytest.raises(KeyboardInterrupt):
        load_network(progress=cancel)
    assert sum(slept) < 3 and not hub.file.exists() and network.STORE.failure is None


@pytest.mark.parametrize(
    ("busy", "asked", "message"), [(["7200"], 1, "120 minutes"), ([""] * 20, 8, "failed 8 times")]
)
def test_colour_stands_in_if_the_hub_asks_for_too_much_patience(hub, slept, busy, asked, message):
    hub.busy = list(busy)
    with pytest.warns(DeshadowWarning) as caught:
        assert network.supply_network() is None
    assert message in str(caught[-1].message) and "colour detector" in str(caught[-1].message)
    assert len(hub.asked) == asked


def test_a_damaged_cache_is_mended_if_it_can_be(hub, scene):
    hub.file.parent.mkdir(parents=True)
    hub.file.write_bytes(hub.content[:-1])
    hub.status = 404
    with pytest.warns(DeshadowWarning, match="is damaged"):
        assert run(scene).detector == "colour"
    hub.status = 200
    load_network()
    assert run(scene).detector == "network" and hub.file.read_bytes() == hub.content


def test_a_named_folder_is_used_and_never_written(hub, scene, tmp_path, cli):
    (tmp_path / encoder.FILE).write_bytes(b"something else")
    assert "is damaged" in cli("encoder", tmp_path)[2]
    assert (tmp_path / encoder.FILE).read_bytes() == b"something else"
    (tmp_path / encoder.FILE).write_bytes(hub.content)
    load_network(tmp_path)
    assert run(scene).detector == "network" and not hub.asked


def test_a_cache_that_cannot_be_written_costs_only_a_warning(hub, scene, tmp_path):
    (tmp_path / "cache").write_text("a file in the way")
    with pytest.warns(DeshadowWarning, match="will download again"):
        assert run(scene).detector == "network"


def test_cancelling_leaves_no_file_and_is_no_failure(hub, scene):
    def cancel(step, share):
        if step.endswith(": 10%"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(scene, progress=cancel)
    assert not hub.file.exists() and run(scene).detector == "network"


def test_damaged_graphs_are_a_fallback_too(hub, scene, tmp_path, monkeypatch):
    for name in ("encoder", "decoder"):
        (tmp_path / f"{name}.onnx").write_bytes(b"not a graph")
    monkeypatch.setattr(network, "STORE", network.NetworkStore(tmp_path))
    with pytest.warns(DeshadowWarning, match="Cannot start the network"):
        assert run(scene).detector == "colour"


def test_runs_that_need_no_network_ask_for_none(hub, scene):
    assert run(scene, method="paper").detector == "colour"
    assert run(scene, parameters={"detector": "colour"}).detector == "colour"
    assert remove_shadow(scene.image, mask=scene.mask).detector is None and not hub.asked


def test_commands_note_the_fallback_once_and_scores_record_it(hub, scene, tmp_path, cli):
    hub.stop()
    for name in "ab":
        data = save_case(tmp_path / "set", name, scene)
    with warnings.catch_warnings():
        warnings.simplefilter("always", DeshadowWarning)
        code, _, err = cli(
            "batch", data / "image", "--strokes", data / "strokes", "-o", data / "out"
        )
    assert code == 0 and err.count("colour detector runs instead") == 1
    assert load(data / "out" / "b.png").mean() > scene.image.mean()
    assert "2 cases were detected by colour" in evaluate(data).notes[-1]


def test_the_package_holds_small_weights_and_needs_no_pytorch():
    sizes = {path.name: path.stat().st_size for path in network.GRAPHS.iterdir()}
    assert sizes["encoder.onnx"] < 50_000 and sum(sizes.values()) < 5_000_000
    code = (
        "import sys, napari_deshadow as nd\n"
        "found = nd.remove_shadow(nd.load_sample('hand_on_brick').image, auto=True)\n"
        "print(found.detector, {'torch', 'onnx'} & set(sys.modules))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "network set()"
    )
