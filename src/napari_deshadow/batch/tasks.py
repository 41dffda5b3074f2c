"""Call one function on many items with Dask, on local threads or on an existing cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import Any
from uuid import uuid4

from ..core.errors import DeshadowError, describe_error
from ..core.types import Progress, no_progress
from .cluster import Cluster

MAX_LOCAL_WORKERS = 4  # threads by default; each holds a whole photo and its result in memory


def _result_or_error(function: Callable[[Any], Any], item: Any) -> Any:
    try:
        return function(item)
    except Exception as error:
        return DeshadowError(describe_error(error))


class Tasks:
    """Runs tasks on a cluster, or else on ``workers`` local threads."""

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
        """Call a function on every item. A failure does not stop the other items.

        Parameters
        ----------
        function : callable
            Takes one item. For a cluster, it and the items must be picklable.
        items : sequence
            The items.
        label : str, optional
            What ``progress`` is told is running.
        progress : callable, optional
            Called with the label and the share of items that are done. It may raise to cancel.
        finished : callable, optional
            Called with each outcome as soon as it is there, in any order.

        Returns
        -------
        list
            One outcome for each item, in the items' order. It is the function's result, or a
            `DeshadowError` if the function raised any error.
        """
        progress(label, 0.0)
        prefix = f"deshadow-{uuid4().hex}"
        # Bound arguments are opaque to Dask, which would otherwise search them for keys.
        calls = {
            f"{prefix}-{index}": partial(_result_or_error, function, item)
            for index, item in enumerate(items)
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
            # Dask's callbacks are (start, start_state, pretask, posttask, finish).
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
    """Yield a `Tasks` that runs locally, or on a cluster to which it stays connected meanwhile.

    Parameters
    ----------
    scheduler : str, optional
        The address of a Dask scheduler. Without it, the tasks run on local threads.
    workers : int, optional
        The number of local threads. The default is one for each processor, up to four.
    network : bool, optional
        Whether the tasks detect with the network. All workers must then have the same one.
    progress : callable, optional
        Called while the workers are checked. It may raise to cancel.

    Raises
    ------
    DeshadowError
        If the cluster cannot be reached, or its workers have different detectors.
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
