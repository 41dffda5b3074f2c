"""Downloads, from a server that the test starts on loopback."""

import hashlib
import os
import threading
from collections import Counter, defaultdict
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from types import SimpleNamespace

import pooch
import pytest
from scenes import save_case

from napari_deshadow import DeshadowError, DeshadowWarning
from napari_deshadow.io.datasets import download, fetching
from napari_deshadow.io.datasets.layouts import read_dataset

PARTS = ("image", "strokes", "truth")
LONG_AGO = "Wed, 21 Oct 2015 07:28"
HANG_UP = "close the connection without an answer"
SCORED = [f"/{part}/p11_1.png" for part in PARTS]


@pytest.fixture
def mirror(tmp_path, scene, monkeypatch):
    """Serves one case. ``script`` holds answers to give first: a status and its headers."""
    root, asked, script = save_case(tmp_path / "host", "p11_1", scene), [], []

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            if not script or (answer := script.pop(0)) is None:
                return super().do_GET()
            if answer == HANG_UP:
                return None
            self.send_response_only(answer[0])
            for header in answer[1].items():
                self.send_header(*header)
            self.end_headers()

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=root))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

    def register(paths):
        lines = [
            f"{path[1:]} {hashlib.sha256((root / path[1:]).read_bytes()).hexdigest()} "
            f"http://127.0.0.1:{server.server_port}{path}"
            for path in paths
        ]
        (tmp_path / "registry.txt").write_text("\n".join(lines))

    def stop():
        server.shutdown()
        server.server_close()

    register(SCORED)
    monkeypatch.setattr(download, "REGISTRY", tmp_path / "registry.txt")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield SimpleNamespace(root=root, asked=asked, script=script, register=register, stop=stop)
    stop()


@pytest.fixture
def waits(mirror, monkeypatch):
    """Stands in for the clock. Holds the seconds slept after each request, by its number."""
    slept = defaultdict(float)

    def sleep(seconds):
        slept[len(mirror.asked)] += max(seconds, 1e-6)

    clock = SimpleNamespace(sleep=sleep, monotonic=lambda: sum(slept.values()))
    monkeypatch.setattr(fetching, "time", clock)
    return slept


def test_download_resumes_and_repairs(cli, mirror, tmp_path):
    folder, truth = tmp_path / "data", mirror.root / "truth" / "p11_1.png"
    good = truth.read_bytes()
    truth.unlink()
    assert "refused truth/p11_1.png" in cli("download", folder)[2]
    truth.write_bytes(b"tampered")
    assert "checksum" in cli("download", folder)[2] and not list((folder / "truth").iterdir())
    truth.write_bytes(good)
    (folder / "strokes" / "p11_1.png").write_bytes(b"damaged")
    mirror.asked.clear()
    code, out, _ = cli("download", folder)
    assert (
        code == 0 and "Gong" in out and mirror.asked == ["/strokes/p11_1.png", "/truth/p11_1.png"]
    )
    assert len(read_dataset(folder).with_truth()) == 1


def test_no_network_is_said_clearly(cli, mirror, tmp_path):
    mirror.stop()
    code, _, err = cli("download", tmp_path / "data")
    assert code == 1 and "Check the network" in err and err.count("\n") == 1


def test_progress_follows_the_bytes_and_can_cancel(mirror, tmp_path):
    shares = []

    def progress(_, share):
        shares.append(share)
        if share > 0.2:
            raise DeshadowError("Enough.")

    with pytest.raises(DeshadowError, match="Enough"):
        download.download_dataset(tmp_path / "data", progress=progress)
    assert len(set(shares)) > 10 and shares == sorted(shares) and shares[-1] < 1 / 3
    assert not [path for path in (tmp_path / "data").rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("answer", "seconds"),
    [
        ((429, {"Retry-After": "45"}), 45),
        ((403, {"Retry-After": "60"}), 60),
        ((503, {"Date": f"{LONG_AGO}:00 GMT", "Retry-After": f"{LONG_AGO}:30 GMT"}), 30),
        ((429, {"Retry-After": f"{LONG_AGO}:30 GMT"}), 2),
        ((429, {"Retry-After": "soon"}), 2),
        ((429, {"Retry-After": "0"}), 2),
        ((502, {}), 2),
        ((200, {"Content-Length": "5000"}), 2),
        (HANG_UP, 2),
    ],
)
def test_a_busy_server_is_waited_for(cli, mirror, waits, tmp_path, answer, seconds):
    mirror.script += [None, answer]
    code, _, err = cli("download", tmp_path / "data")
    assert code == 0 and f"Waiting {seconds} s before asking for strokes/p11_1.png" in err
    assert waits == pytest.approx({2: seconds}, abs=0.01)
    assert mirror.asked == [*SCORED[:2], *SCORED[1:]]


def test_it_backs_off_then_stops_and_says_how_to_resume(cli, mirror, waits, tmp_path):
    mirror.script += [None] + [(429, {})] * 8
    code, _, err = cli("download", tmp_path / "data")
    assert list(waits.values()) == pytest.approx([2, 4, 8, 16, 32, 64, 128], abs=0.01)
    last = err.splitlines()[-1]
    assert code == 1 and "limiting requests (429" in last and "after 1 of 3 files" in last
    assert "again to resume" in last and "--scored-only" in last
    mirror.asked.clear()
    assert cli("download", tmp_path / "data")[0] == 0 and mirror.asked == SCORED[1:]


def test_failures_of_all_kinds_count_towards_one_limit(cli, mirror, waits, tmp_path):
    mirror.script += [(503, {}), HANG_UP, (200, {"Content-Length": "5000"})] * 3
    code, _, err = cli("download", tmp_path / "data")
    assert list(waits.values()) == pytest.approx([2, 4, 8, 16, 32, 64, 128], abs=0.01)
    assert code == 1 and "broke: image/p11_1.png failed 8 times" in err
    assert not [path for path in (tmp_path / "data").rglob("*") if path.is_file()]


@pytest.mark.filterwarnings("ignore::napari_deshadow.DeshadowWarning")
@pytest.mark.parametrize("kind", [InterruptedError, ValueError])
def test_any_error_of_the_progress_callback_reaches_the_caller(mirror, waits, tmp_path, kind):
    def progress(label, _):
        if "waiting" in label:
            raise kind("Enough.")

    mirror.script.append((429, {}))
    with pytest.raises(kind, match=r"^Enough\.$"):
        download.download_dataset(tmp_path / "data", progress=progress)


def test_a_file_that_cannot_be_written_is_named(cli, mirror, tmp_path):
    (tmp_path / "data/image/p11_1.png").mkdir(parents=True)
    code, _, err = cli("download", tmp_path / "data")
    assert code == 1 and "Cannot write" in err and "p11_1.png" in err and err.count("\n") == 1


def test_pooch_logs_nothing_and_keeps_its_logger(mirror, tmp_path, caplog, monkeypatch):
    logger = pooch.get_logger()
    monkeypatch.setattr(logger, "handlers", [caplog.handler])
    download.download_dataset(tmp_path / "data")
    assert not caplog.records and not logger.disabled


def test_a_long_wait_is_left_to_the_user(cli, mirror, waits, tmp_path):
    mirror.script.append((429, {"Retry-After": "3600"}))
    code, _, err = cli("download", tmp_path / "data")
    assert code == 1 and "a wait of 60 minutes" in err and "resume" in err
    assert not waits and len(mirror.asked) == 1


def test_a_wait_can_be_cancelled(mirror, waits, tmp_path):
    def progress(step, _):
        if "waiting 59 s" in step:
            raise DeshadowError("Enough.")

    mirror.script.append((429, {"Retry-After": "60"}))
    with pytest.raises(DeshadowError, match=r"^Enough\.$"), pytest.warns(DeshadowWarning):
        download.download_dataset(tmp_path / "data", progress=progress)
    assert waits[1] < 1.5


def test_the_scored_cases_come_first_or_alone(cli, mirror, tmp_path, scene):
    save_case(mirror.root, "h1_1", scene)
    unscored = ["/image/h1_1.png", "/strokes/h1_1.png"]
    mirror.register(unscored + SCORED)
    assert cli("download", tmp_path / "all")[0] == 0 and mirror.asked == SCORED + unscored
    mirror.asked.clear()
    assert cli("download", tmp_path / "few", "--scored-only")[0] == 0 and mirror.asked == SCORED
    with pytest.raises(DeshadowError, match="has truth"):
        download.download_dataset(tmp_path / "few", cases=["h1_1"], scored_only=True)


def test_the_shipped_registry_starts_with_its_28_scored_cases():
    names = [line.split()[0] for line in download.REGISTRY.read_text().splitlines()]
    scored = download._select_files(names, None, True)
    assert Counter(name.partition("/")[0] for name in scored) == dict.fromkeys(PARTS, 28)
    assert download._select_files(names, None, False)[:84] == scored


@pytest.mark.parametrize("mask", [0o022, 0o002])
def test_files_get_the_usual_permissions(mirror, tmp_path, mask):
    before = os.umask(mask)
    try:
        folder = download.download_dataset(tmp_path / "data")
        (tmp_path / "usual").touch()
    finally:
        os.umask(before)
    modes = [path.stat().st_mode for path in folder.glob("*/*")]
    assert modes == [(tmp_path / "usual").stat().st_mode] * 3


def test_a_sample_downloads_once(mirror, tmp_path, monkeypatch, scene):
    from napari_deshadow.plugin import samples

    monkeypatch.setattr(download, "cache_folder", lambda: tmp_path / "cache")
    samples.downloaded_p11_1()
    mirror.stop()
    assert (samples.downloaded_p11_1()[1][0] == scene.image).all()


def test_the_shipped_registry_matches_the_real_photos(real_data):
    entries = dict(line.split()[:2] for line in download.REGISTRY.read_text().splitlines())
    assert len(entries) == 2 * 214 + 28
    for path in (real_data / "paper28").glob("*/*"):
        assert (
            entries[f"{path.parent.name}/{path.name}"]
            == hashlib.sha256(path.read_bytes()).hexdigest()
        )
