"""Get the network ready, with progress if its encoder has to download."""

from pathlib import Path
from typing import Annotated

import typer

from .printing import progress_bar


def prepare_network() -> None:
    """Load it before a command's own work starts. A failure is a note: colour stands in."""
    from ..io.network import supply_network

    with progress_bar() as progress:
        supply_network(progress)


def encoder(
    folder: Annotated[Path | None, typer.Argument(help="Check the copy in this folder.")] = None,
) -> None:
    """Fetch the network's pretrained encoder now, and say where it is."""
    from ..io.encoder import RESNET, fetch_encoder
    from ..io.network import load_network

    with progress_bar() as progress:
        path = fetch_encoder(folder, model=RESNET, progress=progress)
    print(f"The encoder {RESNET.name} is ready: {path}")
    load_network(folder)
