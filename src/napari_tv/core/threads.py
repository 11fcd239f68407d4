"""One shared pool on which serial kernels run side by side."""

import math
import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise
from typing import Any, TypeVar

from . import cgroups

Item = TypeVar("Item")
Value = TypeVar("Value")

THREADS_VARIABLE = "NAPARI_TV_NUM_THREADS"
_MOST_THREADS = 16  # by default, so that one solve does not take over a large shared machine

# Threads start on demand, so the ceiling costs nothing.
_pool = ThreadPoolExecutor(max_workers=64, thread_name_prefix="napari-tv")


def thread_count() -> int:
    """How many threads one solve may use."""
    setting = os.environ.get(THREADS_VARIABLE, "").strip()
    if setting:
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(
                f"{THREADS_VARIABLE} is {setting!r}; set it to 1 or more, or unset it."
            )
        return int(setting)
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return max(1, math.ceil(min(cores, cgroups.cpu_quota(), _MOST_THREADS)))


def spans(length: int, count: int) -> list[tuple[int, int]]:
    """Cut `range(length)` into at most `count` nearly equal (start, stop) pairs."""
    count = max(1, min(count, length))
    return list(pairwise(length * part // count for part in range(count + 1)))


def parallel_map(
    function: Callable[[Item], Value],
    items: Sequence[Item],
    poll: Callable[[], None] | None = None,
) -> list[Value]:
    """Apply `function` to every item; `poll` runs between items, on the calling thread.

    The caller works too and never waits for a helper that has not started, so calls may
    nest, and may come from many threads at once, without deadlock.
    """
    results: list[Any] = [None] * len(items)
    waiting = deque(range(len(items)))

    def drain(between: Callable[[], None] | None) -> None:
        try:
            while True:
                try:
                    index = waiting.popleft()
                except IndexError:
                    return
                results[index] = function(items[index])
                if between is not None:
                    between()
        finally:
            waiting.clear()

    helpers = [_pool.submit(drain, None) for _ in range(min(thread_count(), len(items)) - 1)]
    try:
        drain(poll)
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return results
