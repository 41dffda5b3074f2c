"""Getting the encoder, from a hub that the test starts on loopback."""

import runpy
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hub import MAIN, mock_hub
from scenes import load, save_case

from napari_deshadow import DeshadowError, DeshadowWarning, load_network, remove_shadow
from napari_deshadow.evaluation import evaluate
from napari_deshadow.io.datasets import fetching
from napari_deshadow.io.models import encoder, network
from napari_deshadow.io.models.encoder import DINOV2, RESNET

RESNET_PATH = f"/{RESNET.name}/resolve/{RESNET.revision}/model.safetensors"


@pytest.fixture
def hub(tmp_path, monkeypatch):
    with mock_hub(tmp_path, monkeypatch) as hub:
        hub.content = hub.files[RESNET.name]
        hub.file = encoder._cached_files(RESNET)[0]
        yield hub


def kept_files(hub):
    """Whole or partial downloads in the cache."""
    return list(hub.home.glob("hub/models--*/blobs/*"))


def run(scene, **options):
    return remove_shadow(scene.image, scene.lit, scene.shadow, **options)


def test_it_downloads_by_name_once_with_progress_and_then_needs_no_hub(hub, scene):
    steps = []
    with ThreadPoolExecutor(3) as pool:
        runs = [pool.submit(run, scene, progress=lambda *step: steps.append(step)) for _ in "abc"]
    assert [done.result().detector for done in runs] == ["network"] * 3
    assert hub.downloads.count(RESNET_PATH) == 1 and hub.file.is_relative_to(hub.home)
    assert ("Downloading the encoder: 50%", 0.0) in steps and hub.file.read_bytes() == hub.content
    hub.stop()
    hub.restart()
    assert run(scene).detector == "network"


@pytest.mark.parametrize(
    ("sabotage", "message"),
    [
        (lambda hub, _: hub.stop(), "check the connection"),
        (lambda hub, _: setattr(hub, "status", 403), "refused .* 403"),
        (lambda hub, _: hub.files.update({RESNET.name: hub.content[:1000]}), "checksum"),
        (lambda hub, _: hub.files.update({RESNET.name: hub.content + b"more"}), "checksum"),
        (lambda _, patch: patch.setenv("HF_HUB_OFFLINE", "1"), "HF_HUB_OFFLINE"),
        (lambda hub, patch: patch.setenv("DESHADOW_ENCODER", str(hub.file.parent)), "Cannot read"),
    ],
)
def test_without_it_colour_stands_in_and_says_so_once(hub, scene, monkeypatch, sabotage, message):
    sabotage(hub, monkeypatch)
    with pytest.warns(DeshadowWarning, match=f"{message}.*colour detector") as caught:
        results = [run(scene) for _ in range(3)]
    assert len(caught) == 1 and len(hub.downloads) <= 1 and not kept_files(hub)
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


@pytest.mark.parametrize("busy_for", ["HEAD", "GET"])
@pytest.mark.parametrize(("status", "cause"), [(429, "limiting requests"), (503, "not available")])
def test_a_busy_hub_is_waited_for(hub, slept, status, cause, busy_for):
    hub.busy, hub.busy_status, hub.busy_for = ["30", ""], status, [busy_for]
    steps = []
    with pytest.warns(DeshadowWarning, match=f"{cause}.*Waiting (30|4) s") as caught:
        data = encoder.read_encoder(progress=lambda step, _: steps.append(step))
    assert data == hub.content and not hub.busy and len(caught) == 2
    assert sum(slept) == pytest.approx(34, abs=0.01) and any("waiting 30 s" in s for s in steps)


def test_a_wait_for_the_hub_can_be_cancelled(hub, slept):
    def cancel(step, share):
        if "waiting 28 s" in step:
            raise KeyboardInterrupt

    hub.busy = ["30"]
    with pytest.warns(DeshadowWarning), pytest.raises(KeyboardInterrupt):
        load_network(progress=cancel)
    assert sum(slept) < 3 and not hub.file.exists() and network.STORE.failure is None


@pytest.mark.parametrize(
    ("status", "wait", "asked", "message"),
    [
        (429, "7200", 1, "120 minutes"),
        (429, "", 8, "failed 8 times"),
        (503, "", 4, "failed 4 times"),
    ],
)
def test_colour_stands_in_if_the_hub_stays_busy(hub, slept, status, wait, asked, message):
    hub.busy, hub.busy_status = [wait] * 20, status
    with pytest.warns(DeshadowWarning) as caught:
        assert network.supply_network() is None
    assert message in str(caught[-1].message) and "colour detector" in str(caught[-1].message)
    assert len(hub.requests) == asked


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
    assert run(scene).detector == "network" and not hub.requests


def test_a_cache_that_cannot_be_written_costs_a_run_a_warning_and_is_never_ready(hub, scene, cli):
    hub.home.write_text("a file in the way")
    code, out, err = cli("encoder")
    assert code == 1 and "ready" not in out and "Set HF_HOME" in err
    with pytest.warns(DeshadowWarning, match="will download again"):
        assert run(scene).detector == "network"


def test_the_command_fetches_both_encoders_and_sends_nothing_about_the_user(hub, cli, monkeypatch):
    from huggingface_hub import constants

    monkeypatch.setenv("HF_TOKEN", "hf_made_up")
    monkeypatch.setattr(constants, "HF_HUB_DISABLE_TELEMETRY", False)
    code, out, _ = cli("encoder")
    assert code == 0 and out.count(f"is ready: {hub.home}") == 2 and len(kept_files(hub)) == 2
    paths = {RESNET_PATH, f"/{DINOV2.name}/resolve/{DINOV2.revision}/model.safetensors"}
    assert {request.path for request in hub.requests} == paths
    for request in hub.requests:
        agents = {part.split("/")[0] for part in request.headers["User-Agent"].split("; ")}
        assert agents <= {"unknown", "hf_hub", "python"} and "Authorization" not in request.headers
    assert constants.HF_HUB_DISABLE_TELEMETRY is False


def test_a_named_folder_may_lack_the_second_encoder(hub, tmp_path, cli):
    (tmp_path / "model.safetensors").write_bytes(hub.content)
    code, out, _ = cli("encoder", tmp_path)
    assert code == 0 and out.count("is ready") == 1 and "has no dinov2-small.safetensors" in out
    with pytest.raises(DeshadowError, match=r"Cannot read .*dinov2-small\.safetensors"):
        encoder.read_encoder(tmp_path, model=DINOV2)
    (tmp_path / "dinov2-small.safetensors").write_bytes(hub.files[DINOV2.name])
    assert cli("encoder", tmp_path)[1].count("is ready") == 2 and not hub.requests


def test_a_mirror_of_the_main_branch_alone_serves_too(hub):
    hub.only_main = True
    assert encoder.fetch_encoder().parent.name == MAIN
    hub.requests.clear()
    assert encoder.read_encoder() == hub.content and not hub.requests


def test_the_cache_of_earlier_releases_is_still_read(hub, tmp_path):
    old = tmp_path / "cache/timm--resnet18.a1_in1k/model.safetensors"
    old.parent.mkdir(parents=True)
    old.write_bytes(hub.content)
    assert encoder.fetch_encoder() == old and not hub.requests


@pytest.mark.parametrize(
    "variable", ["HOME", "XDG_CACHE_HOME", "HF_HOME", "HUGGINGFACE_HUB_CACHE", "HF_HUB_CACHE"]
)
def test_the_cache_is_where_the_hub_client_has_it(variable, tmp_path, monkeypatch):
    from huggingface_hub import constants

    for name in ("XDG_CACHE_HOME", "HF_HOME", "HUGGINGFACE_HUB_CACHE", "HF_HUB_CACHE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv(variable, str(tmp_path))
    assert encoder.hub_cache() == Path(runpy.run_path(constants.__file__)["HF_HUB_CACHE"])


def test_cancelling_leaves_no_file_and_is_no_failure(hub, scene):
    def cancel(step, share):
        if step.endswith(": 10%"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(scene, progress=cancel)
    assert not kept_files(hub) and run(scene).detector == "network"


def test_damaged_graphs_are_a_fallback_too(hub, scene, tmp_path, monkeypatch):
    for name in ("encoder", "decoder"):
        (tmp_path / f"{name}.onnx").write_bytes(b"not a graph")
    monkeypatch.setattr(network, "STORE", network.NetworkStore(tmp_path))
    with pytest.warns(DeshadowWarning, match="Cannot start the network"):
        assert run(scene).detector == "colour"


def test_runs_that_need_no_network_ask_for_none(hub, scene):
    assert run(scene, method="paper").detector == "colour"
    assert run(scene, parameters={"detector": "colour"}).detector == "colour"
    assert remove_shadow(scene.image, mask=scene.mask).detector is None and not hub.requests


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
