"""Downloads, from a server that the test starts on loopback."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from types import SimpleNamespace

import pytest
from scenes import save_case

from napari_deshadow import DeshadowError
from napari_deshadow.io import download
from napari_deshadow.io.datasets import read_dataset


@pytest.fixture
def mirror(tmp_path, scene, monkeypatch):
    root, asked = save_case(tmp_path / "host", "p11_1", scene), []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

        def log_error(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=root))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    lines = [
        f"{name} {hashlib.sha256((root / name).read_bytes()).hexdigest()} http://127.0.0.1:{server.server_port}/{name}"
        for name in (f"{part}/p11_1.png" for part in ("image", "strokes", "truth"))
    ]
    (tmp_path / "registry.txt").write_text("\n".join(lines))
    monkeypatch.setattr(download, "REGISTRY", tmp_path / "registry.txt")
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def stop():
        server.shutdown()
        server.server_close()

    yield SimpleNamespace(root=root, asked=asked, stop=stop)
    stop()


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
