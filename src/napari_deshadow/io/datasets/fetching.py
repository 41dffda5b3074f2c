"""Ask a web server for files, and wait when it is busy."""

import time
import warnings
from collections.abc import Callable
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from math import ceil
from typing import TypeVar
from urllib.parse import urlsplit

import requests

from ...core.errors import DeshadowError, DeshadowWarning

TIMEOUT = 30  # seconds of silence
CHUNK = 1 << 10  # bytes
BACK_OFF = (2, 4, 8, 16, 32, 64, 128)  # seconds before each new try at one file
LONGEST_WAIT = 600  # seconds; a server that asks for more is left until another day
TICK = 0.2  # seconds between a waiting caller's chances to cancel
TOO_MANY_REQUESTS = 429
PASSING = (408, TOO_MANY_REQUESTS, 500, 502, 503, 504)

Fetched = TypeVar("Fetched")
Report = Callable[[str, float], object]
"""Takes what is going on, and the share of the file that has come. It may raise to cancel."""


class FetchError(DeshadowError):
    """A file did not come. The message leaves it to the caller to say how to go on."""


class RetryableError(Exception):
    """A failure that may pass. ``asked`` is the server's wait, and ``tries`` our patience."""

    def __init__(self, cause: str, asked: float = 0.0, tries: int | None = None) -> None:
        super().__init__(cause)
        self.asked = asked
        self.tries = tries or len(BACK_OFF) + 1


def _date(text: str) -> datetime | None:
    try:
        date = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return date if date.tzinfo else date.replace(tzinfo=UTC)


def asked_wait(answer: requests.Response) -> float:
    """Retry-After, in seconds. A date counts from the server's clock, since ours may be wrong."""
    text = answer.headers.get("Retry-After", "").strip()
    if text.replace(".", "", 1).isdecimal():
        return float(text[:12])
    if (then := _date(text)) is None:
        return 0.0
    now = _date(answer.headers.get("Date", "")) or datetime.now(UTC)
    return max((then - now).total_seconds(), 0.0)


def _in_words(seconds: float) -> str:
    return f"{ceil(seconds)} s" if seconds < 120 else f"{ceil(seconds / 60)} minutes"


def with_retries(attempt: Callable[[], Fetched], name: str, report: Report) -> Fetched:
    """Try for a file. After a `RetryableError`, wait as the server asks, and longer each time."""
    failures = 0
    while True:
        try:
            return attempt()
        except RetryableError as setback:
            cause, asked, tries = str(setback), setback.asked, setback.tries
        failures += 1
        if asked > LONGEST_WAIT:
            raise FetchError(f"{cause}, and asks for a wait of {_in_words(asked)}.")
        if failures >= tries:
            raise FetchError(f"{cause}: {name} failed {failures} times. Wait a while.")
        pause = max(asked, BACK_OFF[failures - 1])
        message = f"{cause}. Waiting {_in_words(pause)} before asking for {name} again."
        warnings.warn(message, DeshadowWarning, stacklevel=2)
        end = time.monotonic() + pause
        while (left := end - time.monotonic()) > 0:
            report(f"{cause}: waiting {_in_words(left)}", 0.0)
            time.sleep(min(left, TICK))


class Fetcher(requests.Session):
    """Fetches files one by one, over a connection that it keeps open."""

    _reached = False

    def _try(self, url: str, name: str, report: Report) -> bytes:
        host, data = urlsplit(url).netloc, bytearray()
        try:
            with self.get(url, stream=True, timeout=TIMEOUT) as answer:
                self._reached = True
                status, asked = f"{answer.status_code} {answer.reason}", asked_wait(answer)
                if answer.status_code in PASSING or (asked and not answer.ok):
                    limited = answer.status_code in (403, TOO_MANY_REQUESTS)
                    trouble = "is limiting requests" if limited else "is not available"
                    raise RetryableError(f"{host} {trouble} ({status})", asked)
                if not answer.ok:
                    raise FetchError(f"The server refused {name}: {status}, for {url}.")
                answer.raw.enforce_content_length = True  # urllib3 1 would accept half a file
                length = answer.headers.get("Content-Length", "")
                total = int(length) if length.isdecimal() else 0
                for chunk in answer.iter_content(CHUNK):
                    data += chunk
                    report(name, min(len(data) / total, 1.0) if total else 0.0)
        except requests.RequestException as error:
            if isinstance(error, ValueError):
                raise FetchError(f"The address of {name}, {url!r}, is not valid.") from error
            if self._reached:
                raise RetryableError(f"The connection to {host} broke") from error
            raise FetchError(
                f"Cannot download {name} from {host}. Check the network connection."
            ) from error
        return bytes(data)

    def fetch(self, url: str, name: str, report: Report) -> bytes:
        """A file's content, however many setbacks `with_retries` sits out."""
        return with_retries(lambda: self._try(url, name, report), name, report)
