"""The ``deshadow`` command. Commands import what they need when run, so help comes at once."""

import logging
import sys
import warnings

import typer

from ..core.errors import describe
from .measuring import check, download, evaluate, report, stability, tune
from .network import encoder
from .printing import note
from .removal import batch, remove

app = typer.Typer(
    help="Remove a shadow from a photo with two rough strokes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (remove, batch, evaluate, check, stability, tune, report, download, encoder):
    app.command()(command)


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    note(message)


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Any failure is one line on standard error and a non-zero exit."""
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # its errors come back as ours
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="deshadow")
        except Exception as error:
            print(f"Error: {describe(error)}", file=sys.stderr)
            sys.exit(1)
