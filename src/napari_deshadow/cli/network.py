"""Load the network with a progress bar, and define the ``encoder`` command."""

from pathlib import Path
from typing import Annotated

import typer

from .printing import progress_bar


def prepare_network() -> None:
    """Load the network before a command's work. If that fails, note it and detect by colour."""
    from ..io.models.network import supply_network

    with progress_bar() as progress:
        supply_network(progress)


def encoder(
    folder: Annotated[
        Path | None,
        typer.Argument(help="A folder with your own copies to check. Nothing is downloaded then."),
    ] = None,
) -> None:
    """Download the network's pretrained encoders.

    Without this command, the first run that needs them downloads them. The command checks both
    files, and prints where they are.
    """
    from ..io.models.encoder import DINOV2, RESNET, fetch_encoder, named_folder
    from ..io.models.network import load_network

    named = named_folder(folder)
    for model in (RESNET, DINOV2):
        if model is DINOV2 and named and not (named / model.local_name).exists():
            print(f"{named} has no {model.local_name}, so the detector runs without {model.name}.")
            continue
        with progress_bar() as progress:
            path = fetch_encoder(folder, model=model, progress=progress)
        print(f"The encoder {model.name} is ready: {path}")
    load_network(folder)
