"""Handing tile jobs to dask, a few at a time, with progress and Cancel."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..core import arrays
from ..core.memory import available_bytes
from ..core.progress import Cancelled, Monitor, Progress
from ..core.threads import thread_count

#: A function of (monitor, parts), and the (array or None, index) that it needs as parts.
Call = tuple[Callable[[Monitor, list[Any]], Any], Sequence[tuple[Any, tuple]]]

_CALLS_PER_WORKER = 4  # more would keep more shared chunks of the input in memory
_POLL_SECONDS = 0.05


class _Batch:
    """What jobs in this process share with the caller."""

    def __init__(self) -> None:
        self.cancelled = threading.Event()
        self.shares: dict[int, float] = {}

    def report(self, number: int, progress: Progress) -> None:
        if self.cancelled.is_set():
            raise Cancelled
        self.shares[number] = progress.fraction


_batches: dict[str, _Batch] = {}


def run_calls(calls: Iterable[Call], count: int, job_bytes: float, monitor: Monitor) -> list[Any]:
    """Results in order. A job may be run twice, as happens when a worker is lost."""
    client = _client()
    if client is None:
        workers = int(np.clip(available_bytes() / (2 * job_bytes), 1, thread_count()))
    else:
        workers = max(1, sum(client.nthreads().values()))
    results: list[Any] = []
    calls = iter(calls)
    while some := list(islice(calls, _CALLS_PER_WORKER * workers)):
        key = arrays.unique_token()
        jobs = [_delayed(key, number, *call) for number, call in enumerate(some)]
        part = monitor.part(len(results) / count, (len(results) + len(jobs)) / count)
        part.update(0.0)
        results += (
            _on_threads(key, jobs, workers, part)
            if client is None
            else _on_cluster(client, jobs, part)
        )
    monitor.update(1.0)
    return results


def _client() -> Any:
    """The user's default `distributed.Client`, if there is one."""
    if "distributed" not in sys.modules:
        return None
    from distributed import default_client

    try:
        return default_client()
    except ValueError:
        return None


def _delayed(key: str, number: int, function: Callable[..., Any], cuts: Sequence[tuple]) -> Any:
    """Dask arrays are cut in the graph, NumPy ones here, and stores are read by the job itself."""
    import dask

    lazy = {n: arrays.as_dask(a)[index] for n, (a, index) in enumerate(cuts) if arrays.is_dask(a)}
    direct = [
        (None, ()) if n in lazy else (a[index], ...) if isinstance(a, np.ndarray) else (a, index)
        for n, (a, index) in enumerate(cuts)
    ]
    job = partial(_run, key, number, function, direct)
    return dask.delayed(job, name="napari-tv", traverse=False)(
        lazy, dask_key_name=f"tile-{key}-{number}"
    )


def _run(key: str, number: int, function: Callable[..., Any], cuts: list, lazy: dict) -> Any:
    batch = _batches.get(key)
    monitor = Monitor(None if batch is None else partial(batch.report, number))
    monitor.update(0.0)
    parts = [lazy.get(n) if a is None else a[index] for n, (a, index) in enumerate(cuts)]
    result = function(monitor, parts)
    monitor.update(1.0)
    return result


def _on_threads(key: str, jobs: list, workers: int, monitor: Monitor) -> list[Any]:
    """Dask blocks, so it gets a thread, and the callback stays on the caller's."""
    import dask

    _batches[key] = batch = _Batch()
    try:
        # With a pool of our own, no job is still writing when this returns.
        with ThreadPoolExecutor(workers) as pool, ThreadPoolExecutor(1) as waiter:
            threaded = dask.config.get("scheduler", "threads") in ("threads", "threading")
            future = waiter.submit(arrays.compute, *jobs, **({"pool": pool} if threaded else {}))
            try:
                while not wait([future], _POLL_SECONDS).done:
                    monitor.update(sum(batch.shares.copy().values()) / len(jobs))
                return list(future.result())
            finally:
                batch.cancelled.set()
    finally:
        del _batches[key]


def _on_cluster(client: Any, jobs: list, monitor: Monitor) -> list[Any]:
    futures = client.compute(jobs)
    try:
        while (done := sum(future.done() for future in futures)) < len(futures):
            monitor.update(done / len(jobs))
            time.sleep(_POLL_SECONDS / 5)
        return list(client.gather(futures))
    finally:
        client.cancel(futures)
