"""File > Open Sample."""

from functools import partial
from typing import Any
from uuid import uuid4

from ..io import download
from ..io.samples import Sample, load_sample, read_sample
from .strokes_layer import PAIR_KEY, as_labels, strokes_style

LayerData = tuple[Any, dict[str, Any], str]
TRUTH_KEY = "deshadow_truth_of"


def sample_layers(name: str, sample: Sample) -> list[LayerData]:
    """The photo, its hidden truth, and its strokes, tied together."""
    pair, name = uuid4().hex, name.replace("_", " ")
    layers = [(sample.image, {"name": name, "rgb": True, "metadata": {PAIR_KEY: pair}}, "image")]
    if sample.truth is not None:
        options = {"name": f"{name} truth", "rgb": True, "visible": False}
        layers.insert(0, (sample.truth, options | {"metadata": {TRUTH_KEY: pair}}, "image"))
    options = {"name": f"{name} strokes", "metadata": {PAIR_KEY: pair}, **strokes_style()}
    return [*layers, (as_labels(sample.lit, sample.shadow), options, "labels")]


def _bundled(name: str) -> list[LayerData]:
    return sample_layers(name, load_sample(name))


def _downloaded(name: str) -> list[LayerData]:
    folder = download.download_dataset(download.cache_folder(), cases=[name])
    layers = sample_layers(name, read_sample(folder, name))
    for _, options, _ in layers:
        options["metadata"]["credit"] = download.CREDIT
    return layers


def __getattr__(command: str) -> Any:
    """The manifest needs one function a sample: ``bundled_NAME`` or ``downloaded_NAME``."""
    source, _, name = command.partition("_")
    if source not in ("bundled", "downloaded"):
        raise AttributeError(command)
    return partial(_bundled if source == "bundled" else _downloaded, name)
