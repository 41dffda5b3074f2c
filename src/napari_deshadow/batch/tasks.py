"""Run one function over many items on Dask: local threads, or an existing cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any
from uuid import uuid4

from ..core.errors import DeshadowError, describe
from ..core.types import Progress, no_progress

MAX_LOCAL_WORKERS = 4  # each holds a whole photo and its result
CONNECT_TIMEOUT = 10  # seconds


def _guarded(function: Callable[[Any], Any], item: Any) -> Any:
    try:
        return function(item)
    except Exception as error:
        return DeshadowError(describe(error))


class Tasks:
    """Maps in order. An item that fails gives its `DeshadowError` in place of a result."""

    def __init__(self, client: Any = None, workers: int | None = None) -> None:
        self._client = client
        self._workers = workers or min(os.cpu_count() or 1, MAX_LOCAL_WORKERS)

    @property
    def slots(self) -> int:
        """How many items run at once."""
        return (
            self._workers if self._client is None else max(sum(self._client.nthreads().values()), 1)
        )

    def map(
        self,
        function: Callable[[Any], Any],
        items: Sequence[Any],
        label: str = "",
        progress: Progress = no_progress,
    ) -> list[Any]:
        """Call the function on every item."""
        progress(label, 0.0)
        prefix = f"deshadow-{uuid4().hex}"
        # Bound arguments are opaque to Dask, which would otherwise search them for keys.
        calls = {f"{prefix}-{n}": partial(_guarded, function, item) for n, item in enumerate(items)}
        outcomes: dict[str, Any] = {}

        def record(key: str, outcome: Any, *_: Any) -> None:
            outcomes[key] = outcome
            progress(label, len(outcomes) / len(calls))

        if self._client is None:
            from dask import threaded

            graph = {key: (call,) for key, call in calls.items()}
            hooks = [(None, None, None, record, None)]
            threaded.get(graph, list(graph), num_workers=self._workers, callbacks=hooks)
        else:
            from distributed import as_completed

            futures = [self._client.submit(call, key=key) for key, call in calls.items()]
            for future in as_completed(futures, loop=self._client.loop):
                try:
                    outcome = future.result()
                except Exception as error:  # its workers died, or the scheduler went away
                    outcome = DeshadowError(f"The cluster lost this task. {describe(error)}")
                record(future.key, outcome)
        return [outcomes[key] for key in calls]


@contextmanager
def open_tasks(scheduler: str | None = None, workers: int | None = None) -> Iterator[Tasks]:
    """Work locally, or on the cluster whose scheduler has the given address."""
    if workers is not None and workers < 1:
        raise DeshadowError(f"workers must be 1 or more, not {workers}.")
    if scheduler is None:
        yield Tasks(workers=workers)
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise DeshadowError(
            "A cluster needs the cluster extra: pip install distributed."
        ) from error
    try:
        client = Client(scheduler, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DeshadowError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from error
    with client:
        yield Tasks(client)
