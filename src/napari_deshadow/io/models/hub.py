"""Download one file through huggingface_hub, with progress and Cancel, and with no telemetry."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from http import HTTPStatus
from pathlib import Path
from typing import Any, Self

import huggingface_hub
from huggingface_hub import constants, logging
from huggingface_hub.errors import HfHubHTTPError, OfflineModeIsEnabled
from urllib3 import HTTPResponse

from ...core.errors import DeshadowError, describe_error
from ...core.types import Progress
from ..datasets.fetching import BUSY_STATUSES, CancellableRetry

TIMEOUT = 10  # seconds for the hub's first response
TRIES_WHEN_DOWN = 4  # with 14 s of waits; a hub that only limits requests is tried 8 times
# The values in ``huggingface_hub.constants`` during a download.
SETTINGS = {
    "HF_HUB_DISABLE_TELEMETRY": True,
    # The Xet client cannot be cancelled from Python, and keeps logs of its own.
    "HF_HUB_DISABLE_XET": True,
    # Progress and Cancel act between chunks, which are 10 MB by default.
    "DOWNLOAD_CHUNK_SIZE": 1 << 18,
}
_ONE_DOWNLOAD = threading.Lock()  # the client's settings are global


class _BusyError(Exception):
    """The hub is busy. ``response`` has its status and headers, in the form that urllib3 reads."""

    def __init__(self, status: int, headers: Any) -> None:
        super().__init__(status)
        self.response = HTTPResponse(status=status, headers=dict(headers))


class _Transfer:
    """One file's download. It serves the client as a tqdm progress bar and as a response hook."""

    def __init__(self, name: str, size: int, progress: Progress) -> None:
        self._name = name
        self._size = size
        self._progress = progress
        self._thread = threading.get_ident()
        self._received = 0
        self.interruption: BaseException | None = None
        """What the progress callback raised. It must reach the caller as it is."""

    def start(self, initial: int = 0, **_: object) -> Self:
        """Stand in for tqdm's constructor."""
        self._received = initial
        return self

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def update(self, count: int = 0) -> None:
        """Report that ``count`` more bytes have come."""
        self._received += count
        if self._received > self._size:
            raise DeshadowError(f"The download of {self._name} is too long to pass its checksum.")
        try:
            self._progress("Downloading the encoder", self._received / self._size)
        except BaseException as error:
            self.interruption = error
            raise

    def check_response(self, response: Any) -> None:
        """Raise if the hub is busy. The client would sleep, and that cannot be cancelled."""
        # All threads share the client's session, so other code's responses pass through here too.
        if threading.get_ident() == self._thread and response.status_code in BUSY_STATUSES:
            raise _BusyError(response.status_code, response.headers)


@contextmanager
def _configured_client(transfer: _Transfer) -> Iterator[None]:
    """Apply our settings for one download. Other users of the client then get theirs back."""
    with _ONE_DOWNLOAD, ExitStack() as undo:
        for name, value in SETTINGS.items():
            undo.callback(setattr, constants, name, getattr(constants, name))
            setattr(constants, name, value)
        undo.callback(logging.set_verbosity, logging.get_verbosity())
        logging.set_verbosity_error()
        hooks = huggingface_hub.get_session().event_hooks["response"]
        hooks.append(transfer.check_response)
        undo.callback(hooks.remove, transfer.check_response)
        yield


def _served_revision(name: str, file: str, revision: str, hub: str) -> str:
    """Return the revision if the hub has it, or else "main". Some mirrors serve only that.

    This also finds out at once that there is no connection. The download would try for 23 s.
    """
    url = huggingface_hub.hf_hub_url(name, file, revision=revision, endpoint=hub)
    try:
        huggingface_hub.get_hf_file_metadata(url, token=False, timeout=TIMEOUT, endpoint=hub)
    except HfHubHTTPError:
        if revision == "main":
            raise
        return _served_revision(name, file, "main", hub)
    return revision


def _translate_error(error: Exception, name: str, hub: str) -> Exception:
    """Word the client's error for the user. An error of the disk is returned as it is."""
    # Follow the chain of causes down to the HTTP error, the network's error or the root.
    cause = error
    while isinstance(cause.__cause__, Exception) and not isinstance(cause, HfHubHTTPError):
        if type(cause).__module__.startswith("httpx"):
            break
        cause = cause.__cause__
    if isinstance(cause, OfflineModeIsEnabled):
        return DeshadowError(f"Cannot download {name}: HF_HUB_OFFLINE is set.")
    if isinstance(cause, HfHubHTTPError):
        response = cause.response
        return DeshadowError(
            f"{hub} refused {name}: {response.status_code} {response.reason_phrase}."
        )
    if type(cause).__module__.startswith("httpx"):  # the client uses httpx or httpx2
        return DeshadowError(f"Cannot download {name} from {hub}: check the connection.")
    if isinstance(cause, OSError) and cause.errno:
        return OSError(cause.errno, cause.strerror)
    return DeshadowError(f"Cannot download {name} from {hub}. {describe_error(cause)}")


def download_file(
    name: str,
    file: str,
    *,
    revision: str,
    size: int,
    cache: Path,
    replace: bool,
    progress: Progress,
) -> Path:
    """Download a file of a public model into a hub cache. No token is sent.

    Parameters
    ----------
    name : str
        The repository.
    file : str
        The file in it.
    revision : str
        The commit to prefer.
    size : int
        The file's length in bytes. A longer download is stopped.
    cache : Path
        The cache's folder.
    replace : bool
        Download even if the cache has the file.
    progress : callable
        Called as ``progress(label, fraction)``. Raise from it to cancel.

    Returns
    -------
    Path
        The file in the cache. The caller checks its content.

    Raises
    ------
    DeshadowError
        If the hub does not give the file.
    OSError
        If the cache cannot be written.
    """
    if os.getenv("HF_HUB_OFFLINE", "").lower() in ("1", "true", "yes", "on"):
        raise DeshadowError(f"Cannot download {name}: HF_HUB_OFFLINE is set.")
    hub = (os.getenv("HF_ENDPOINT") or constants.ENDPOINT).rstrip("/")
    transfer = _Transfer(name, size, progress)
    progress_bar: Any = transfer.start

    def attempt() -> Path:
        try:
            with _configured_client(transfer):
                path = huggingface_hub.hf_hub_download(
                    name,
                    file,
                    revision=_served_revision(name, file, revision, hub),
                    cache_dir=cache,
                    endpoint=hub,
                    token=False,
                    force_download=replace,
                    tqdm_class=progress_bar,
                )
        except Exception as error:  # the client and httpx share no narrower class
            if error is transfer.interruption or isinstance(error, _BusyError | DeshadowError):
                raise
            raise _translate_error(error, name, hub) from error
        return Path(path)

    transfer.update()
    # The client uses httpx, which has no place for a urllib3 Retry. So this loop drives it.
    retry = CancellableRetry(hub, name, progress)
    while True:
        try:
            return attempt()
        except _BusyError as error:
            response = error.response
        failures = len(retry.history) + 1
        if response.status != HTTPStatus.TOO_MANY_REQUESTS and failures >= TRIES_WHEN_DOWN:
            retry = retry.new(total=0)
        retry = retry.increment(response=response)
        retry.sleep(response)
