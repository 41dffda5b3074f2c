"""The commands behind File > Open Sample."""

from functools import partial
from typing import Any

from ..core.types import Progress
from ..io.datasets import download
from ..io.datasets.samples import Sample, load_sample, read_sample
from .layers.photos import LayerData, sample_layers


def _load_bundled(name: str) -> list[LayerData]:
    """Return the layers of a sample that is installed with the package."""
    return sample_layers(name, load_sample(name))


def _load_downloaded(name: str) -> list[LayerData]:
    """Return the layers of a sample from the benchmark. Download it if it is not in the cache."""
    from .widgets.waiting import wait_for

    def fetch(progress: Progress) -> Sample:
        folder = download.download_dataset(download.cache_folder(), cases=[name], progress=progress)
        return read_sample(folder, name)

    layers = sample_layers(name, wait_for("Downloading the sample", fetch))
    for _, attributes, _ in layers:
        attributes["metadata"]["credit"] = download.CREDIT
    return layers


def __getattr__(command: str) -> Any:
    """Return the function ``bundled_NAME`` or ``downloaded_NAME``, which loads the sample NAME.

    napari's manifest must name a separate function for each sample, and passes it no arguments.
    """
    source, _, name = command.partition("_")
    if source == "bundled":
        return partial(_load_bundled, name)
    if source == "downloaded":
        return partial(_load_downloaded, name)
    raise AttributeError(command)
