"""A Hugging Face Hub on loopback, which answers as the real one does."""

import hashlib
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from napari_deshadow.io.models import encoder, network

CHUNK = 1 << 18
MAIN = "1" * 40  # the commit of the main branch, which has moved on from the pinned one


class Handler(BaseHTTPRequestHandler):
    def answer(self):
        """Send the headers, and return the content that goes with them."""
        hub = self.server.hub
        hub.requests.append(SimpleNamespace(path=self.path, headers=self.headers))
        name, _, rest = self.path[1:].partition("/resolve/")
        revision = rest.partition("/")[0]
        status, headers, content = hub.status, {}, b""
        if hub.busy and self.command in hub.busy_for:
            status, headers = hub.busy_status, {"Retry-After": hub.busy.pop(0)}
        elif name not in hub.files:
            status = 404
        elif revision != "main" and hub.only_main:
            status, headers = 404, {"X-Error-Code": "RevisionNotFound"}
        elif status == 200:
            content = hub.files[name]
            headers = {
                "X-Repo-Commit": MAIN if revision == "main" else revision,
                "ETag": f'"{hashlib.sha256(content[:4096]).hexdigest()}"',
            }
        self.send_response(status)
        for key, value in {**headers, "Content-Length": len(content)}.items():
            self.send_header(key, str(value))
        self.end_headers()
        return content

    def do_HEAD(self):
        self.answer()

    def do_GET(self):
        self.server.hub.downloads.append(self.path)
        content = self.answer()
        for start in range(0, len(content), CHUNK):
            self.wfile.write(content[start : start + CHUNK])
            self.server.hub.go.wait(0.5)

    def log_message(self, *_):
        pass


@contextmanager
def mock_hub(tmp_path, monkeypatch):
    """Give a new process's state: nothing loaded, empty caches, and this hub.

    While ``go`` is cleared, files come slowly. ``busy`` lists the waits that the hub asks for.
    """
    models = (encoder.RESNET, encoder.DINOV2)
    hub = SimpleNamespace(
        files={model.name: encoder.read_encoder(model=model) for model in models},
        status=200,
        busy=[],
        busy_status=429,
        busy_for=("HEAD", "GET"),
        only_main=False,
        go=threading.Event(),
        requests=[],
        downloads=[],
        home=tmp_path / "hf",
    )
    hub.go.set()
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.hub = hub
    server.handle_error = lambda *_: None  # a client that cancels hangs up
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    for name in (
        encoder.FOLDER_VARIABLE,
        "HF_HUB_OFFLINE",
        "HF_HUB_CACHE",
        "HUGGINGFACE_HUB_CACHE",
    ):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HF_ENDPOINT", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("HF_HOME", str(hub.home))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(encoder, "cache_folder", lambda: tmp_path / "cache")

    def stop():
        server.shutdown()
        server.server_close()

    hub.stop = stop
    hub.restart = lambda: monkeypatch.setattr(network, "STORE", network.NetworkStore())
    hub.restart()
    try:
        yield hub
    finally:
        hub.go.set()
        stop()
