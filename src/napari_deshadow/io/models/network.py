"""Put the networks together from their files, once a process."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import safetensors.numpy

from ...core.cancelling import cancellable
from ...core.errors import DeshadowError, DeshadowWarning
from ...core.numerics.runtime import chosen_providers
from ...core.pipeline import Pipeline
from ...core.refined.detection.network.dinov2 import Dinov2
from ...core.refined.detection.network.features import extract_features
from ...core.refined.detection.network.inference import Encoders, Network
from ...core.refined.illumination.network import LightingNetwork
from ...core.settings import Reader
from ...core.types import Progress, no_progress
from ..atomic import PathLike
from .encoder import DINOV2, read_encoder

GRAPHS = Path(__file__).with_name("graphs")
CANCEL_INTERVAL = 0.1  # seconds between chances to cancel, while another thread loads

Model = TypeVar("Model")


def _start_from_graph(make: Callable[..., Model], graph: Path, *arguments: Any) -> Model:
    """Call ``make`` with the content of a graph's file, and name the folder if that fails."""
    try:
        return make(graph.read_bytes(), *arguments)
    except Exception as error:  # ONNX Runtime's errors share no narrower class
        raise DeshadowError(f"Cannot start the network in {graph.parent}: {error}") from error


def load_encoders(
    folder: PathLike | None = None, *, progress: Progress = no_progress, graphs: Path = GRAPHS
) -> Encoders:
    """Start both pretrained encoders. If DINOv2 cannot be had, warn and do without it."""
    resnet = safetensors.numpy.load(read_encoder(folder, progress=progress))
    dinov2 = None
    with cancellable(progress) as report:
        try:
            published = safetensors.numpy.load(read_encoder(folder, model=DINOV2, progress=report))
            dinov2 = _start_from_graph(Dinov2, graphs / "dinov2.onnx", published)
        except DeshadowError as error:
            message = f"{error} Without {DINOV2.name}, more shadows are missed in real scenes."
            warnings.warn(message, DeshadowWarning, stacklevel=2)
    return _start_from_graph(Encoders, graphs / "encoder.onnx", resnet, dinov2)


class NetworkStore:
    """Holds the network once it is loaded, or the reason why it could not be."""

    def __init__(self, graphs: Path = GRAPHS) -> None:
        self._graphs, self._lock = graphs, threading.Lock()
        self.network: Network | None = None
        self.failure: str | None = None

    @contextmanager
    def _locked(self, progress: Progress) -> Iterator[None]:
        while not self._lock.acquire(timeout=CANCEL_INTERVAL):
            progress("Loading the network", 0.0)
        try:
            yield
        finally:
            self._lock.release()

    def _load(self, folder: PathLike | None, progress: Progress) -> None:
        encoders = load_encoders(folder, progress=progress, graphs=self._graphs)
        self.network = _start_from_graph(Network, self._graphs / "decoder.onnx", encoders)
        self.failure = None

    def load(self, folder: PathLike | None = None, *, progress: Progress = no_progress) -> Network:
        """The network, loaded now if need be, even after a failure. A failure raises."""
        with self._locked(progress):
            if self.network is None or folder is not None:
                self._load(folder, progress)
        assert self.network is not None
        return self.network

    def supply(self, progress: Progress = no_progress) -> Network | None:
        """The network for a run. The first failure warns, and later runs do not try again."""
        chosen_providers()  # A wrong name is an error, and no reason to do without the network.
        with self._locked(progress):
            if self.network is None and self.failure is None:
                try:
                    self._load(None, progress)
                except DeshadowError as error:
                    self.failure = f"{error} The colour detector runs instead."
                    warnings.warn(self.failure, DeshadowWarning, stacklevel=2)
        return self.network


STORE = NetworkStore()


def supply_network(progress: Progress = no_progress) -> Network | None:
    """What a `Pipeline` is handed: the process's network, or None if it cannot be had."""
    return STORE.supply(progress)


@cache
def supply_lighting() -> LightingNetwork | None:
    """The process's lighting network, which ships with the package. A failure warns once."""
    chosen_providers()
    try:
        return LightingNetwork((GRAPHS / "lighting.onnx").read_bytes())
    except Exception as error:  # ONNX Runtime's errors share no narrower class
        message = f"Cannot start the lighting network in {GRAPHS}: {error}."
        message += " Shadows will leave more trace."
        warnings.warn(message, DeshadowWarning, stacklevel=2)
        return None


def new_pipeline(
    network: Callable[[Progress], Network | None] = supply_network, read: Reader = extract_features
) -> Pipeline:
    """Return a pipeline that has been handed the networks. The arguments are `Pipeline`'s."""
    return Pipeline(network, supply_lighting, read)


def load_network(folder: PathLike | None = None, *, progress: Progress | None = None) -> None:
    """Get the network ready now, rather than in the first run that needs it.

    Parameters
    ----------
    folder : path, optional
        A folder that holds ResNet's ``model.safetensors``, and perhaps
        ``dinov2-small.safetensors``. By default the one that ``DESHADOW_ENCODER`` names, or else
        the cache, into which both files are downloaded.

    Raises
    ------
    DeshadowError
        If the file cannot be had, or is damaged.
    """
    STORE.load(folder, progress=progress or no_progress)
