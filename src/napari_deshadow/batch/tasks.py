"""Run one function over many items on Dask: local threads, or an existing cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import Any
from uuid import uuid4

from ..core.errors import DeshadowError, describe
from ..core.types import Progress, no_progress
from .cluster import Cluster

MAX_LOCAL_WORKERS = 4  # each holds a whole photo and its result


def _result_or_error(function: Callable[[Any], Any], item: Any) -> Any:
    try:
        return function(item)
    except Exception as error:
        return DeshadowError(describe(error))


class Tasks:
    """Maps in order. An item that fails gives its `DeshadowError` in place of a result."""

    def __init__(self, cluster: Cluster | None = None, workers: int | None = None) -> None:
        self._cluster = cluster
        self._workers = workers or min(os.cpu_count() or 1, MAX_LOCAL_WORKERS)

    @property
    def slots(self) -> int:
        """How many items run at once."""
        return self._cluster.slots if self._cluster else self._workers

    def map(
        self,
        function: Callable[[Any], Any],
        items: Sequence[Any],
        label: str = "",
        progress: Progress = no_progress,
        finished: Callable[[Any], object] | None = None,
    ) -> list[Any]:
        """Call the function on every item. ``finished`` is given each outcome as it comes."""
        progress(label, 0.0)
        prefix = f"deshadow-{uuid4().hex}"
        # Bound arguments are opaque to Dask, which would otherwise search them for keys.
        calls = {
            f"{prefix}-{n}": partial(_result_or_error, function, item)
            for n, item in enumerate(items)
        }
        outcomes: dict[str, Any] = {}

        def report() -> None:
            progress(label, len(outcomes) / len(calls))

        def record(key: str, outcome: Any, *_: Any) -> None:
            outcomes[key] = outcome
            if finished:
                finished(outcome)
            report()

        if self._cluster is None:
            from dask import threaded

            graph = {key: (call,) for key, call in calls.items()}
            hooks = [(None, None, None, record, None)]
            threaded.get(graph, list(graph), num_workers=self._workers, callbacks=hooks)
        else:
            for key, outcome in self._cluster.run(calls, report):
                record(key, outcome)
        return [outcomes[key] for key in calls]


@contextmanager
def open_tasks(
    scheduler: str | None = None,
    workers: int | None = None,
    *,
    network: bool = False,
    progress: Progress = no_progress,
) -> Iterator[Tasks]:
    """Work locally, or on the cluster whose scheduler has the given address.

    ``network`` says that the tasks detect by the network, so that all workers need the same one.
    """
    if workers is not None and workers < 1:
        raise DeshadowError(f"workers must be 1 or more, not {workers}.")
    if scheduler is None:
        yield Tasks(workers=workers)
        return
    with closing(Cluster(scheduler)) as cluster:
        if network:
            cluster.check_detectors(lambda: progress("Checking the workers", 0.0))
        yield Tasks(cluster)
