"""Download the files of a pooch registry, and wait when the server is busy.

pooch skips the files that are there, checks each download against its checksum, and only then gives
it its name. ``urllib3.Retry`` decides which failures are worth another try, and how long to wait.
This module adds progress, Cancel and the messages for the user.
"""

import time
import warnings
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus
from math import ceil
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

import pooch
import requests
from urllib3 import BaseHTTPResponse, Retry
from urllib3.exceptions import InvalidHeader, MaxRetryError

from ...core.errors import DeshadowError, DeshadowWarning
from ...core.types import Progress

TIMEOUT = 30  # seconds that the server may be silent
CHUNK_SIZE = 1 << 10  # bytes between two reports of progress
MAX_RETRY_AFTER = 600  # seconds; if a server asks for a longer wait, the download stops
CANCEL_INTERVAL = 0.2  # seconds between two chances to cancel a wait
BUSY_STATUSES = (408, 429, 500, 502, 503, 504)
# A file is tried 8 times, with waits of at least 2, 4 ... 128 seconds.
RETRY_POLICY: dict[str, Any] = {
    "total": 7,
    "status_forcelist": BUSY_STATUSES,
    "backoff_factor": 2,
    "backoff_max": 128,
}


class FetchError(DeshadowError):
    """A file could not be downloaded. The caller adds to the message how to go on."""


class _CancelledError(Exception):
    """Carries the progress callback's error past the handlers in requests and pooch."""


def _format_duration(seconds: float) -> str:
    return f"{ceil(seconds)} s" if seconds < 120 else f"{ceil(seconds / 60)} minutes"


class CancellableRetry(Retry):
    """A ``urllib3.Retry`` whose waits come with a warning, are bounded, and can be cancelled.

    When it gives up, it raises `FetchError`.

    Parameters
    ----------
    host, name : str
        The server and the file, as the messages name them.
    progress : callable
        Called during each wait. It may raise to cancel.
    is_reachable : bool
        Whether the server has answered before. If not, a failed connection is not tried again,
        because the machine is most likely offline.
    **options
        Keywords of ``urllib3.Retry``. They override `RETRY_POLICY`.
    """

    # Any error that comes with Retry-After is tried again. GitHub limits requests with 403.
    RETRY_AFTER_STATUS_CODES = frozenset(range(400, 600))

    def __init__(
        self, host: str, name: str, progress: Progress, is_reachable: bool = True, **options: Any
    ) -> None:
        super().__init__(**(RETRY_POLICY | options))
        self.retry_after_max = 10**12  # urllib3 would report a wait of a day as six hours
        self._host = host
        self._name = name
        self._progress = progress
        self._is_reachable = is_reachable

    def new(self, **options: Any) -> Self:
        """Return a copy, as urllib3 does after each failure. Its server counts as reachable."""
        return super().new(host=self._host, name=self._name, progress=self._progress, **options)

    def _describe(self, response: BaseHTTPResponse | None) -> str:
        if response is None:
            return f"The connection to {self._host} broke"
        status = f"{response.status} {response.reason or ''}".strip()
        if response.status in (HTTPStatus.FORBIDDEN, HTTPStatus.TOO_MANY_REQUESTS):
            return f"{self._host} is limiting requests ({status})"
        return f"{self._host} is not available ({status})"

    def increment(self, *arguments: Any, **details: Any) -> Self:
        """Count one failure, and raise if the file is not to be tried again."""
        if details.get("error") and not self._is_reachable:
            raise FetchError(
                f"Cannot download {self._name} from {self._host}. Check the network connection."
            ) from details["error"]
        try:
            return super().increment(*arguments, **details)
        except MaxRetryError as error:
            cause = self._describe(details.get("response"))
            failures = len(self.history) + 1
            message = f"{cause}: {self._name} failed {failures} times. Wait a while."
            raise FetchError(message) from error

    def get_retry_after(self, response: BaseHTTPResponse) -> float | None:
        """Return the seconds that the server asks for, or None if it does not say so validly."""
        retry_date = parsedate_tz(response.headers.get("Retry-After", ""))
        server_date = parsedate_tz(response.headers.get("Date", ""))
        try:
            if retry_date and server_date:  # urllib3 would trust our clock, which may be wrong
                return mktime_tz(retry_date) - mktime_tz(server_date)
            return super().get_retry_after(response)
        except (InvalidHeader, ValueError, OverflowError):
            return None

    def sleep(self, response: BaseHTTPResponse | None = None) -> None:
        """Wait for as long as the server asks, and at least for the back-off."""
        cause = self._describe(response)
        requested = (self.get_retry_after(response) or 0) if response else 0
        if requested > MAX_RETRY_AFTER:
            raise FetchError(f"{cause}, and asks for a wait of {_format_duration(requested)}.")
        # urllib3's back-off is 0 after the first failure.
        seconds = max(requested, self.get_backoff_time(), self.backoff_factor)
        message = (
            f"{cause}. Waiting {_format_duration(seconds)} before asking for {self._name} again."
        )
        warnings.warn(message, DeshadowWarning, stacklevel=2)
        deadline = time.monotonic() + seconds
        while (remaining := deadline - time.monotonic()) > 0:
            self._progress(f"{cause}: waiting {_format_duration(remaining)}", 0.0)
            time.sleep(min(remaining, CANCEL_INTERVAL))


def _read_body(response: requests.Response, name: str, progress: Progress) -> bytearray:
    length = response.headers.get("Content-Length", "")
    total = int(length) if length.isdecimal() else 0
    body = bytearray()
    for chunk in response.iter_content(CHUNK_SIZE):
        body += chunk
        progress(name, min(len(body) / total, 1.0) if total else 0.0)
    return body


class Fetcher(requests.Session):
    """A session that downloads a registry's files one by one, over one connection."""

    _is_reachable = False

    def _download(self, url: str, name: str, retry: Retry, progress: Progress) -> bytearray:
        """Return the content at an address."""
        while True:
            for adapter in self.adapters.values():
                adapter.max_retries = retry
            try:
                response = self.get(url, stream=True, timeout=TIMEOUT)
            except requests.RequestException as error:
                if isinstance(error, ValueError):
                    raise FetchError(f"The address of {name}, {url!r}, is not valid.") from error
                raise FetchError(f"Cannot download {name} from {url}: {error}") from error
            self._is_reachable = True
            with response:
                if not response.ok:
                    status = f"{response.status_code} {response.reason}"
                    raise FetchError(f"The server refused {name}: {status}, for {url}.")
                try:
                    return _read_body(response, name, progress)
                except requests.RequestException:
                    # The adapter retries only until the headers have come. A body that breaks off
                    # is counted here, on top of the adapter's failures.
                    retry = response.raw.retries.increment()
            retry.sleep()

    def fetch(self, store: pooch.Pooch, name: str, progress: Progress) -> None:
        """Make sure that one file is in the store's folder, with the right checksum.

        Parameters
        ----------
        store : pooch.Pooch
            The registry and the folder.
        name : str
            The file's name in the registry.
        progress : callable
            Called with a label and the share of this file that has come. It may raise to cancel.

        Raises
        ------
        FetchError
            If the server does not give the file, or gives another one.
        DeshadowError
            If the file cannot be written.
        """

        def report(label: str, share: float) -> None:
            try:
                progress(label, share)
            except Exception as error:
                raise _CancelledError(error) from error

        host = urlsplit(store.get_url(name)).netloc
        retry = CancellableRetry(host, name, report, self._is_reachable)

        def downloader(url: str, temporary: str, _store: pooch.Pooch) -> None:
            # Only its owner may read pooch's temporary file. A new one has the usual permissions,
            # and making it after the download means that a killed process leaves nothing behind.
            Path(temporary).unlink()
            Path(temporary).write_bytes(self._download(url, name, retry, report))

        logger = pooch.get_logger()
        was_disabled = logger.disabled
        logger.disabled = True  # pooch would print a line for every file
        try:
            store.fetch(name, downloader=downloader)
        except _CancelledError as cancelled:
            raise cancelled.args[0] from None
        except FetchError:
            raise
        except ValueError as error:
            raise FetchError(f"{name} failed its checksum, and was dropped.") from error
        except OSError as error:
            path = store.abspath / name
            raise DeshadowError(f"Cannot write {path}: {error.strerror or error}.") from error
        finally:
            logger.disabled = was_disabled
