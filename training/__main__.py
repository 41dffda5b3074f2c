"""Train, validate and export the detector: ``python -m training GROUNDS RUN``."""

import safetensors.numpy

from napari_deshadow.core.refined.finding.network.encoder import folded_weights
from napari_deshadow.io.encoder import read_encoder

from .learning import as_command, options_of, train
from .model import Encoder
from .trainer import Trainer


def main(arguments: list[str] | None = None) -> None:
    """Train the decoder over the published encoder."""
    options = options_of("training", 18_000, arguments)
    encoder = Encoder(folded_weights(safetensors.numpy.load(read_encoder())))
    train(Trainer(encoder, options.seed, options.dtype), options)


if __name__ == "__main__":
    as_command(main)
