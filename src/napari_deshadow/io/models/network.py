"""Load the networks from their files, once in each process, and hand them to the pipeline.

The detector is made of the ONNX graphs that ship with the package and the weights of two pretrained
encoders, which may have to be downloaded. The lighting network ships whole.
"""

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
from ...core.settings import FeatureExtractor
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
    """Start both pretrained encoders. If DINOv2 is not available, warn and do without it.

    Parameters
    ----------
    folder : path, optional
        A folder that holds the weights, as for `read_encoder`.
    progress : callable, optional
        Called during a download. It may raise to cancel.
    graphs : Path, optional
        The folder of the ONNX graphs.

    Raises
    ------
    DeshadowError
        If ResNet's weights are not available, or its graph does not start.
    """
    resnet = safetensors.numpy.load(read_encoder(folder, progress=progress))
    dinov2 = None
    with cancellable(progress) as report:
        try:
            weights = safetensors.numpy.load(read_encoder(folder, model=DINOV2, progress=report))
            dinov2 = _start_from_graph(Dinov2, graphs / "dinov2.onnx", weights)
        except DeshadowError as error:
            message = f"{error} Without {DINOV2.name}, more shadows are missed in real scenes."
            warnings.warn(message, DeshadowWarning, stacklevel=2)
    return _start_from_graph(Encoders, graphs / "encoder.onnx", resnet, dinov2)


class NetworkStore:
    """Holds the detector's network once it is loaded, or the reason why loading failed."""

    def __init__(self, graphs: Path = GRAPHS) -> None:
        self._graphs = graphs
        self._lock = threading.Lock()
        self.network: Network | None = None
        self.failure: str | None = None

    @contextmanager
    def _locked(self, progress: Progress) -> Iterator[None]:
        """Hold the lock. While another thread has it, ``progress`` is called and may cancel."""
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
        """Return the network, or raise. It is loaded if it is missing or a folder is named."""
        with self._locked(progress):
            if self.network is None or folder is not None:
                self._load(folder, progress)
        assert self.network is not None
        return self.network

    def supply(self, progress: Progress = no_progress) -> Network | None:
        """Return the network for a run, or None if it cannot be loaded.

        The first failure gives a warning, and later runs do not try again.
        """
        # A wrong DESHADOW_PROVIDER must raise here, and not lead to the colour detector.
        chosen_providers()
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
    """Return this process's detector network, or None if it cannot be loaded."""
    return STORE.supply(progress)


@cache
def supply_lighting() -> LightingNetwork | None:
    """Return this process's lighting network. If it does not start, warn once and return None."""
    chosen_providers()  # raises for a wrong DESHADOW_PROVIDER
    try:
        return LightingNetwork((GRAPHS / "lighting.onnx").read_bytes())
    except Exception as error:  # ONNX Runtime's errors share no narrower class
        message = f"Cannot start the lighting network in {GRAPHS}: {error}."
        message += " Shadows will leave more trace."
        warnings.warn(message, DeshadowWarning, stacklevel=2)
        return None


def new_pipeline(
    network: Callable[[Progress], Network | None] = supply_network,
    read: FeatureExtractor = extract_features,
) -> Pipeline:
    """Return a pipeline that uses this process's networks. The arguments go to `Pipeline`."""
    return Pipeline(network, supply_lighting, read)


def load_network(folder: PathLike | None = None, *, progress: Progress | None = None) -> None:
    """Load the detector's network now, and not in the first run that needs it.

    The network needs the weights of two pretrained encoders: ResNet-18 (47 MB) and DINOv2 (88 MB).
    They are downloaded from huggingface.co on first use, checked against their SHA-256, and kept in
    the cache of ``huggingface_hub``. ``HF_HOME``, ``HF_HUB_CACHE``, ``HF_ENDPOINT`` and
    ``HF_HUB_OFFLINE`` have their usual meanings.

    A run that cannot load the network warns and detects by colour. This function raises an error
    instead, and it tries again even after an earlier failure.

    Parameters
    ----------
    folder : str or path-like, optional
        A folder that holds ResNet's ``model.safetensors``, and optionally
        ``dinov2-small.safetensors``. Nothing is downloaded then. The default is the folder that the
        environment variable ``DESHADOW_ENCODER`` names, or else the cache.
    progress : callable, optional
        Called as ``progress(label, fraction)`` during a download. Raise from it to cancel.

    Raises
    ------
    DeshadowError
        If ResNet's file cannot be read or downloaded, or is damaged, or the network does not start.

    Warns
    -----
    DeshadowWarning
        If DINOv2's file is not available. The detector then runs without it, and misses more
        shadows in real scenes. Also before each wait for a busy hub, and if the cache cannot be
        written.
    """
    STORE.load(folder, progress=progress or no_progress)
