"""File > Open Sample."""

from functools import partial
from typing import Any

from ..core.types import Progress
from ..io.datasets import download
from ..io.datasets.samples import Sample, load_sample, read_sample
from .layers.photos import LayerData, sample_layers


def _load_bundled(name: str) -> list[LayerData]:
    return sample_layers(name, load_sample(name))


def _load_downloaded(name: str) -> list[LayerData]:
    from .widgets.waiting import wait_for

    def fetch(progress: Progress) -> Sample:
        folder = download.download_dataset(download.cache_folder(), cases=[name], progress=progress)
        return read_sample(folder, name)

    layers = sample_layers(name, wait_for("Downloading the sample", fetch))
    for _, options, _ in layers:
        options["metadata"]["credit"] = download.CREDIT
    return layers


def __getattr__(command: str) -> Any:
    """The manifest needs one function a sample: ``bundled_NAME`` or ``downloaded_NAME``."""
    source, _, name = command.partition("_")
    if source not in ("bundled", "downloaded"):
        raise AttributeError(command)
    return partial(_load_bundled if source == "bundled" else _load_downloaded, name)
