"""Run tasks on an existing Dask cluster.

Two problems are caught that Dask would not report. A cluster with no workers would wait for ever.
And a worker that cannot load the neural network would detect by colour, so that the results of one
run would depend on which worker made them.
"""

import os
import queue
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any
from uuid import uuid4

from ..core.errors import DeshadowError, DeshadowWarning, describe_error
from ..io.models import network
from ..io.warning_capture import collect_warnings

CONNECT_TIMEOUT = 10  # seconds
WORKER_WAIT = 30  # seconds that a cluster may be without workers
WAIT_VARIABLE = "DESHADOW_WORKER_WAIT"
POLL_INTERVAL = 0.5  # seconds between checks on the cluster, while no task finishes
SAME_DETECTOR_ADVICE = (
    "One run must not mix detectors. Run `deshadow encoder` on each machine, or set "
    "DESHADOW_ENCODER there, and restart its workers. Or pass --set detector=colour."
)

Encoders = tuple[str, ...]
"""The names of a detector's pretrained encoders, which identify it. Colour detection has none."""


def _local_encoders() -> tuple[Encoders, str]:
    """Return this process's detector, and the reason if it has no network."""
    with collect_warnings():
        detector = network.supply_network()
    if detector:
        return detector.encoders, ""
    return (), network.STORE.failure or ""


def _describe_detector(encoders: Encoders) -> str:
    return f"the network with {' and '.join(encoders)}" if encoders else "colour"


def _check_encoders(worker: str, actual: Encoders, reason: str, wanted: Encoders) -> None:
    """Raise if a worker's detector is not the run's. ``reason`` says why it has no network."""
    if actual != wanted:
        cause = reason.removesuffix("The colour detector runs instead.")
        raise DeshadowError(
            f"{worker} would detect by {_describe_detector(actual)}, and the rest of the run by "
            f"{_describe_detector(wanted)}. {cause}{SAME_DETECTOR_ADVICE}"
        )


def _run_with_detector(wanted: Encoders, call: Callable[[], Any]) -> Any:
    """Run a task, unless it has come to a worker that joined late with another detector."""
    try:
        _check_encoders("A Dask worker", *_local_encoders(), wanted)
    except DeshadowError as error:
        return error
    return call()


def _worker_wait() -> float:
    """Return for how many seconds a cluster may be without workers."""
    try:
        return float(os.getenv(WAIT_VARIABLE) or WORKER_WAIT)
    except ValueError:
        raise DeshadowError(f"{WAIT_VARIABLE} must be a number of seconds.") from None


class Cluster:
    """A connection to a Dask scheduler. `close` ends it."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise DeshadowError(
                "A cluster needs the cluster extra: pip install distributed."
            ) from error
        self._address = address
        self._max_wait = _worker_wait()
        self._encoders: Encoders | None = None
        """The detector that every task must run with, once `check_detectors` has chosen it."""
        try:
            self._client = Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise DeshadowError(f"Cannot reach a Dask scheduler at {address}: {error}") from error

    def close(self) -> None:
        """Disconnect, which drops the tasks that have not run."""
        self._client.close()

    @property
    def slots(self) -> int:
        """How many tasks run at once."""
        return max(sum(self._client.nthreads().values()), 1)

    def _has_workers(self) -> bool:
        try:
            return bool(self._client.nthreads())
        except Exception:  # the scheduler has gone, which the tasks themselves will report
            return True

    def _outcomes(
        self, futures: list[Any], on_wait: Callable[[], object]
    ) -> Iterator[tuple[str, Any]]:
        """Yield each task's key and result as it ends. Raise if no worker is there for long."""
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(finished.put)
        remaining = len(futures)
        empty_since = None
        while remaining:
            try:
                future = finished.get(timeout=POLL_INTERVAL)
            except queue.Empty:
                on_wait()
                empty_since = None if self._has_workers() else self._wait_for_workers(empty_since)
                continue
            remaining -= 1
            try:
                outcome = future.result()
            except Exception as error:  # its workers died, or the scheduler went away
                outcome = DeshadowError(f"The cluster lost this task. {describe_error(error)}")
            yield future.key, outcome

    def _wait_for_workers(self, since: float | None) -> float:
        """Warn that there are no workers, or raise if that has lasted too long.

        Return the time since when there have been none. An adaptive cluster needs a while to start
        its workers, so this is not an error at once.
        """
        empty = f"The Dask scheduler at {self._address} has no workers."
        if since is None:
            message = f"{empty} Waiting up to {self._max_wait:g} s for one."
            warnings.warn(message, DeshadowWarning, stacklevel=2)
            return time.monotonic()
        if time.monotonic() - since > self._max_wait:
            raise DeshadowError(
                f"{empty} Start one with `dask worker {self._address}`, or set {WAIT_VARIABLE} "
                "to wait more seconds."
            )
        return since

    def run(
        self, calls: Mapping[str, Callable[[], Any]], on_wait: Callable[[], object]
    ) -> Iterator[tuple[str, Any]]:
        """Yield each call's key and result. ``on_wait`` is called while waiting, and may raise."""
        if self._encoders is not None:
            calls = {
                key: partial(_run_with_detector, self._encoders, call)
                for key, call in calls.items()
            }
        futures = [self._client.submit(call, key=key) for key, call in calls.items()]
        return self._outcomes(futures, on_wait)

    def check_detectors(self, on_wait: Callable[[], object]) -> None:
        """Make sure that every worker has this process's detector, now and in later tasks.

        If this process has no network, the workers need only agree with each other.
        """
        # Any task makes an adaptive cluster start its first worker.
        list(self.run({f"deshadow-{uuid4().hex}": bool}, on_wait))
        probes = {
            worker: self._client.submit(
                _local_encoders, workers=[worker], allow_other_workers=True, pure=False
            )
            for worker in self._client.nthreads()
        }
        wanted, local_reason = _local_encoders()
        outcomes = dict(self._outcomes(list(probes.values()), on_wait))
        detectors = {worker: outcomes[probe.key] for worker, probe in probes.items()}
        for outcome in detectors.values():
            if isinstance(outcome, DeshadowError):
                raise outcome
        if not wanted:  # the worker with the most encoders sets the standard
            wanted = max((encoders for encoders, _ in detectors.values()), key=len, default=())
        for worker, (encoders, reason) in detectors.items():
            _check_encoders(f"The Dask worker {worker}", encoders, reason, wanted)
        if not wanted:
            message = f"No Dask worker has the network. {local_reason}"
            warnings.warn(message, DeshadowWarning, stacklevel=2)
        self._encoders = wanted
