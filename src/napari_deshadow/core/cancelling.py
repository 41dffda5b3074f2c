"""Let a progress callback cancel a run, even if it does so by raising a `DeshadowError`.

Some code catches that error and carries on, for example when one tile has no edge to measure. It
must not catch the callback's.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from .errors import DeshadowError
from .types import Progress


class _CancelledError(Exception):
    """Wraps the callback's error, so that ``except DeshadowError`` does not catch it."""


@contextmanager
def cancellable(progress: Progress) -> Iterator[Progress]:
    """Yield a wrapper of a progress callback, whose `DeshadowError` always leaves the block."""

    def report(label: str, fraction: float) -> None:
        try:
            progress(label, fraction)
        except DeshadowError as error:
            raise _CancelledError(error) from error

    try:
        yield report
    except _CancelledError as cancelled:
        raise cancelled.args[0] from None
