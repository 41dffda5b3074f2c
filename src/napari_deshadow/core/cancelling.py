"""Let a progress callback end a run, even by raising the error that the stages catch."""

from collections.abc import Iterator
from contextlib import contextmanager

from .errors import DeshadowError
from .types import Progress


class _CancelledError(Exception):
    """Carries a caller's own error past the handlers of the stages' errors."""


@contextmanager
def cancellable(progress: Progress) -> Iterator[Progress]:
    """Give a callback whose `DeshadowError` no code inside the block can catch."""

    def report(step: str, share: float) -> None:
        try:
            progress(step, share)
        except DeshadowError as error:
            raise _CancelledError(error) from error

    try:
        yield report
    except _CancelledError as cancelled:
        raise cancelled.args[0] from None
