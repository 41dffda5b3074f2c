"""Tables, notes and progress bars."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from io import TextIOWrapper

from ..core.errors import DeshadowError
from ..core.types import Progress

LOG_INTERVAL = 0.1  # without a terminal, progress is one line for every tenth of the work


def escape_unprintable() -> None:
    """Print what the output's code page lacks as an escape, in place of failing."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def note(text: object) -> None:
    """Say something that is not the command's output."""
    print(f"Note: {text}", file=sys.stderr)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned plain text, never cut short, so that it can be piped."""
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def report_failures(failures: dict[str, str], summary: str) -> None:
    """If anything failed, list it and end with an error."""
    for name, reason in failures.items():
        print(f"Failed: {name}: {reason}", file=sys.stderr)
    if failures:
        raise DeshadowError(summary)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show progress on standard error."""
    if not sys.stderr.isatty():
        shown = [0]

        def log(step: str, fraction: float) -> None:
            if (tenths := int(fraction / LOG_INTERVAL)) > shown[0]:
                print(f"{step}: {fraction:.0%}", file=sys.stderr)
            shown[0] = tenths

        yield log
        return
    from rich import console, markup, progress

    with progress.Progress(console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=1)
        yield lambda step, fraction: bar.update(
            task, description=markup.escape(step), completed=fraction
        )
