"""Run tasks on a Dask cluster, whose workers may be missing or may lack the network."""

import os
import queue
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any
from uuid import uuid4

from ..core.errors import DeshadowError, DeshadowWarning, describe
from ..io.models import network
from ..io.notes import collecting_notes

CONNECT_TIMEOUT = 10  # seconds
WORKER_WAIT = 30  # seconds that a cluster may be without workers
WAIT_VARIABLE = "DESHADOW_WORKER_WAIT"
TICK = 0.5  # seconds between looks at a cluster that has finished nothing
SAME_DETECTOR_ADVICE = (
    "One run must not mix detectors. Run `deshadow encoder` on each machine, or set "
    "DESHADOW_ENCODER there, and restart its workers. Or pass --set detector=colour."
)

Encoders = tuple[str, ...]
"""What identifies a detector: the pretrained encoders that it has. The colour detector has none."""


def _local_encoders() -> tuple[Encoders, str]:
    """Return this process's detector, and the reason if it has no network."""
    with collecting_notes():
        loaded = network.supply_network()
    return (loaded.encoders, "") if loaded else ((), network.STORE.failure or "")


def _describe_detector(encoders: Encoders) -> str:
    return f"the network with {' and '.join(encoders)}" if encoders else "colour"


def _check_encoders(worker: str, found: Encoders, reason: str, wanted: Encoders) -> None:
    if found != wanted:
        cause = reason.removesuffix("The colour detector runs instead.")
        raise DeshadowError(
            f"{worker} would detect by {_describe_detector(found)}, and the rest of the run by "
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
        left, empty_since = len(futures), None
        while left:
            try:
                future = finished.get(timeout=TICK)
            except queue.Empty:
                on_wait()
                empty_since = None if self._has_workers() else self._wait_for_workers(empty_since)
                continue
            left -= 1
            try:
                outcome = future.result()
            except Exception as error:  # its workers died, or the scheduler went away
                outcome = DeshadowError(f"The cluster lost this task. {describe(error)}")
            yield future.key, outcome

    def _wait_for_workers(self, since: float | None) -> float:
        """Say that there are no workers, and return since when. An adaptive cluster gets time."""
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
                key: partial(_run_with_detector, self._encoders, it) for key, it in calls.items()
            }
        return self._outcomes(
            [self._client.submit(it, key=key) for key, it in calls.items()], on_wait
        )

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
        own = _local_encoders()
        answers = dict(self._outcomes(list(probes.values()), on_wait))
        found = {worker: answers[probe.key] for worker, probe in probes.items()}
        for answer in found.values():
            if isinstance(answer, DeshadowError):
                raise answer
        wanted = own[0] or max((encoders for encoders, _ in found.values()), key=len, default=())
        for worker, (encoders, reason) in found.items():
            _check_encoders(f"The Dask worker {worker}", encoders, reason, wanted)
        if not wanted:
            warnings.warn(
                f"No Dask worker has the network. {own[1]}", DeshadowWarning, stacklevel=2
            )
        self._encoders = wanted
