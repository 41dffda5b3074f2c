"""Train, validate and export the refiner: ``python -m training.refiner GROUNDS RUN``."""

from napari_deshadow.io.network import STORE

from ..learning import as_command, options_of, train
from .trainer import Trainer


def main(arguments: list[str] | None = None) -> None:
    """Train the refiner on what the shipped detector finds."""
    options = options_of("training.refiner", 9000, arguments)
    train(Trainer(STORE.load(), options.seed, options.dtype), options)


if __name__ == "__main__":
    as_command(main)
