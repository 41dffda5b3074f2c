"""The ``deshadow`` command.

Each command parses its arguments, calls the library and prints. It imports the numerical libraries
only when it runs, so that the help appears at once. Its docstring is its help.
"""

import logging
import sys
import warnings
from typing import Annotated

import typer

from ..core.errors import describe_error
from .analysis import check, stability, tune
from .download import download
from .folders import batch
from .network import encoder
from .printing import escape_unprintable, print_note
from .removal import remove
from .scoring import evaluate, report
from .startup import quick_start

app = typer.Typer(
    help="Remove shadows from photos, and measure how well they were removed.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(quick_start()(remove))
for command in (batch, evaluate, check, stability, tune, report, download, encoder):
    app.command()(command)


def _print_version(is_requested: bool) -> None:
    if is_requested:
        from importlib.metadata import version

        print(f"deshadow {version('napari-deshadow')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    pass


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    """Print a warning as a note, without its file and line."""
    print_note(message)


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Any failure is one line on standard error and a non-zero exit."""
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # its errors are raised as ours too
    escape_unprintable()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="deshadow")
        except Exception as error:
            print(f"Error: {describe_error(error)}", file=sys.stderr)
            sys.exit(1)
