"""Spreading the images of a folder run over processes or machines, with dask.distributed."""

import logging
import os
import tempfile
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from .. import __version__
from ..core.progress import Monitor
from ..core.threads import THREADS_VARIABLE, thread_count
from .inputs import InputImage
from .one_image import FolderRun, run_image
from .summary import Outcome

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 15
_POLL_SECONDS = 0.2  # how late cancelling, or a worker that has joined, may be noticed
_AHEAD = 2  # images handed out for each worker, so that none waits for its next
#: Warnings are caught for a whole process, so its images must take turns.
_one_image_at_a_time = threading.Lock()


@contextmanager
def connected(jobs: int, scheduler: str | None) -> Iterator[Any]:
    """A client of the cluster at the address `scheduler`, or else of `jobs` new processes."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "Running files side by side needs dask.distributed. Install it with: "
            "pip install distributed"
        ) from None
    with ExitStack() as stack:
        address = scheduler or stack.enter_context(_local_cluster(jobs))
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise ValueError(
                f"No dask scheduler answers at {scheduler} ({error}). Give the address that the "
                "scheduler printed when it started, such as tcp://node1:8786."
            ) from None
        stack.callback(client.close)
        yield client


@contextmanager
def _local_cluster(jobs: int) -> Iterator[Any]:
    import dask
    from distributed import LocalCluster

    # By default dask sets variables in this process too, one of which slows every allocation.
    quiet = {"distributed.nanny.pre-spawn-environ": {}, "distributed.worker.profile.enabled": False}
    threads = str(max(thread_count() // jobs, 1))
    with (
        dask.config.set(quiet),
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        LocalCluster(
            n_workers=jobs,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,  # tasks check the free memory themselves
            local_directory=folder,
            silence_logs=logging.CRITICAL,
            env=dict.fromkeys((THREADS_VARIABLE, "OPENBLAS_NUM_THREADS"), threads),
        ) as cluster,
    ):
        yield cluster


def side_by_side(
    client: Any, run: FolderRun, images: list[tuple[InputImage, str]], monitor: Monitor
) -> Iterator[tuple[int, Outcome]]:
    """Each image's number and outcome, as they finish. dask itself repeats a killed worker's."""
    waiting, running = deque(range(len(images))), dict[Any, int]()
    one_is_done = threading.Event()
    try:
        while waiting or running:
            workers = len(client.nthreads())
            while waiting and len(running) < _AHEAD * max(workers, 1):
                number = waiting.popleft()
                key, job = f"napari-tv-{run.token}-{number}", _Job(run, *images[number])
                future = client.submit(job, key=key, priority=-number)
                future.add_done_callback(lambda _: one_is_done.set())
                running[future] = number
            done = len(images) - len(waiting) - len(running)
            stage = f"{done} of {len(images)} done" if workers else "Waiting for a worker"
            monitor.update(done / len(images), stage)
            one_is_done.wait(_POLL_SECONDS)
            one_is_done.clear()
            for future in [each for each in running if each.done()]:
                number = running.pop(future)
                yield number, _outcome(future, run, *images[number])
    finally:
        with suppress(OSError, RuntimeError):  # the scheduler may be gone
            client.cancel(list(running))


def _outcome(future: Any, run: FolderRun, image: InputImage, name: str) -> Outcome:
    from distributed import KilledWorker

    try:
        outcome: Outcome = future.result()
        return outcome
    except KilledWorker:
        problem = (
            "Each worker that took this image died, most likely for lack of memory. Run fewer "
            "jobs at a time, or give the workers more memory."
        )
    except Exception as error:
        problem = f"The cluster could not run this image: {error!r}."
    return run.failure(image, name, problem)


class _Job:
    """One image's work. dask would search plain arguments for tasks of its own, but not this."""

    def __init__(self, run: FolderRun, image: InputImage, name: str) -> None:
        self._run, self._image, self._name, self._version = run, image, name, __version__

    def __call__(self) -> Outcome:
        import dask

        run, image, name = self._run, self._image, self._name
        if self._version != __version__:
            problem = f"The worker has napari-tv {__version__}. Install {self._version} there."
            return run.failure(image, name, problem)
        if not os.path.isdir(run.out):
            problem = f"The worker cannot see {run.out}. It must share this file system."
            return run.failure(image, name, problem)
        with _one_image_at_a_time, dask.config.set(scheduler="threads"):
            return run_image(run, image, name, Monitor(None))
