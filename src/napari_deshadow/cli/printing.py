"""Print tables on standard output, and notes and progress on standard error."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from io import TextIOWrapper

from ..core.errors import DeshadowError
from ..core.types import Progress

LOG_INTERVAL = 0.1  # without a terminal, progress is one line for every tenth of the work


def escape_unprintable() -> None:
    """Print a character that the output's encoding lacks as an escape, in place of failing."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def print_note(text: object) -> None:
    """Print a message on standard error, so that it stays apart from the command's output."""
    print(f"Note: {text}", file=sys.stderr)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table as aligned plain text. No cell is cut short, so that it can be piped."""
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def report_failures(failures: dict[str, str], summary: str) -> None:
    """If anything failed, print each name and reason, and raise an error with the summary."""
    for name, reason in failures.items():
        print(f"Failed: {name}: {reason}", file=sys.stderr)
    if failures:
        raise DeshadowError(summary)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Yield a progress callback that draws a bar on a terminal, and prints lines elsewhere."""
    if not sys.stderr.isatty():
        last_interval = 0

        def log(label: str, fraction: float) -> None:
            nonlocal last_interval
            interval = int(fraction / LOG_INTERVAL)
            if interval > last_interval:
                print(f"{label}: {fraction:.0%}", file=sys.stderr)
            last_interval = interval

        yield log
        return
    from rich import console, markup, progress

    with progress.Progress(console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=1)

        def update(label: str, fraction: float) -> None:
            bar.update(task, description=markup.escape(label), completed=fraction)

        yield update
