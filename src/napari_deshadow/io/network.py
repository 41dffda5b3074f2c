"""Put the networks together from their files, once a process."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import safetensors.numpy

from ..core.errors import DeshadowError, DeshadowWarning
from ..core.pipeline import Pipeline
from ..core.refined.finding.network.graphs import Network
from ..core.refined.lighting.refining import Refiner
from ..core.types import Progress, no_progress
from .atomic import PathLike
from .encoder import read_encoder

GRAPHS = Path(__file__).with_name("graphs")
WAIT = 0.1  # seconds between chances to cancel, while another thread loads


class NetworkStore:
    """Holds the network once it is loaded, or the reason why it could not be."""

    def __init__(self, graphs: Path = GRAPHS) -> None:
        self._graphs, self._lock = graphs, threading.Lock()
        self.network: Network | None = None
        self.failure: str | None = None

    @contextmanager
    def _turn(self, progress: Progress) -> Iterator[None]:
        while not self._lock.acquire(timeout=WAIT):
            progress("Loading the network", 0.0)
        try:
            yield
        finally:
            self._lock.release()

    def _load(self, folder: PathLike | None, progress: Progress) -> None:
        published = safetensors.numpy.load(read_encoder(folder, progress=progress))
        try:
            encoder, decoder = (
                (self._graphs / f"{name}.onnx").read_bytes() for name in ("encoder", "decoder")
            )
            self.network = Network(encoder, published, decoder)
        except Exception as error:  # ONNX Runtime's errors share no narrower class
            raise DeshadowError(f"Cannot start the network in {self._graphs}: {error}") from error
        self.failure = None

    def load(self, folder: PathLike | None = None, *, progress: Progress = no_progress) -> Network:
        """The network, loaded now if need be, even after a failure. A failure raises."""
        with self._turn(progress):
            if self.network is None or folder is not None:
                self._load(folder, progress)
        assert self.network is not None
        return self.network

    def supply(self, progress: Progress = no_progress) -> Network | None:
        """The network for a run. The first failure warns, and later runs do not try again."""
        with self._turn(progress):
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
def supply_refiner() -> Refiner | None:
    """The process's refiner, which ships with the package. If it cannot start, that warns once."""
    try:
        return Refiner((GRAPHS / "refiner.onnx").read_bytes())
    except Exception as error:  # ONNX Runtime's errors share no narrower class
        message = f"Cannot start the refiner in {GRAPHS}: {error}. Shadows will leave more trace."
        warnings.warn(message, DeshadowWarning, stacklevel=2)
        return None


def new_pipeline(network: Callable[[Progress], Network | None] = supply_network) -> Pipeline:
    """A pipeline that has been handed the networks."""
    return Pipeline(network, supply_refiner)


def load_network(folder: PathLike | None = None, *, progress: Progress | None = None) -> None:
    """Get the network ready now, rather than in the first run that needs it.

    Parameters
    ----------
    folder : path, optional
        A folder that holds the encoder's ``model.safetensors``. By default the one that
        ``DESHADOW_ENCODER`` names, or else the cache, into which the file is downloaded.

    Raises
    ------
    DeshadowError
        If the file cannot be had, or is damaged.
    """
    STORE.load(folder, progress=progress or no_progress)
