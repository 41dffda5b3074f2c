"""The command that fetches the paper's data set."""

from pathlib import Path
from typing import Annotated

import typer

from .printing import note, progress_bar


def download(
    folder: Annotated[Path, typer.Argument(help="Where to put the data set.")],
    registry: Annotated[Path | None, typer.Option(help="A mirror's pooch registry.")] = None,
    scored_only: Annotated[
        bool, typer.Option("--scored-only", help="Only the 28 cases that have truth.")
    ] = False,
) -> None:
    """Fetch the paper's data set, the cases with truth first. Run again to resume."""
    from ..io.datasets.download import CREDIT, RESUME_ADVICE, download_dataset

    try:
        with progress_bar() as progress:
            download_dataset(folder, scored_only=scored_only, registry=registry, progress=progress)
    except KeyboardInterrupt:
        note(RESUME_ADVICE)
        raise
    print(f"The data set is in {folder}.\n{CREDIT}")
