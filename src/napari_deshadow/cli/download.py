"""The ``download`` command, which downloads the data set of Gong and Cosker's paper."""

from pathlib import Path
from typing import Annotated

import typer

from .printing import print_note, progress_bar


def download(
    folder: Annotated[Path, typer.Argument(help="The folder in which to put the data set.")],
    registry: Annotated[
        Path | None,
        typer.Option(
            help="Download the files that this pooch registry lists, such as those of a mirror."
        ),
    ] = None,
    scored_only: Annotated[
        bool, typer.Option("--scored-only", help="Download only the 28 cases that have truth.")
    ] = False,
) -> None:
    """Download the data set of Gong and Cosker's paper.

    It has 214 photos with their strokes. The 28 that have shadow-free truth come first. Each file
    is checked against its checksum, and a busy server is waited for. If the download stops, run the
    same command again to resume it.
    """
    from ..io.datasets.download import CREDIT, RESUME_ADVICE, download_dataset

    try:
        with progress_bar() as progress:
            download_dataset(folder, scored_only=scored_only, registry=registry, progress=progress)
    except KeyboardInterrupt:
        print_note(RESUME_ADVICE)
        raise
    print(f"The data set is in {folder}.\n{CREDIT}")
