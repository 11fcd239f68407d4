"""Compiling a dock's kernels before its first run, by solving a tiny made-up problem."""

import logging
import threading
from typing import Any

import numpy as np

import napari_tv

from ...core.progress import Cancelled, Progress

_SHAPE = (8, 48, 48)  # large enough for the automatic choices to be tried
_warmed_up: set[tuple[Any, ...]] = set()


def _arguments(task: str, ndim: int, dtype: Any) -> dict[str, Any]:
    shape = _SHAPE[-ndim:]
    radius = np.hypot(*(np.indices(shape)[-2:] - shape[-1] / 2))
    scene = 100 + 100 / (1 + np.exp((radius - 12) / 2))
    image = np.random.default_rng(0).normal(scene, 10).astype(dtype)
    seeds = (radius < 3).astype(np.uint8)
    arguments: dict[str, dict[str, Any]] = {
        "denoise": {"image": image},
        "deconvolve": {"image": image, "psf": np.ones((3,) * ndim)},
        "segment": {"image": image, "scribbles": seeds + 2 * (radius > 25)},
        "disparity": {"left": image, "right": np.roll(image, -2, axis=-1)},
        "curvature_flow": {"shape": radius < 12, "time": 1, "preserve_volume": True},
        "balloon": {"image": image, "seeds": seeds},
    }
    return arguments[task]


class JitWarmUp:
    """In a plain thread, since napari would ask before closing with a worker at work."""

    def __init__(self, task: str) -> None:
        self._task = task
        self._over = threading.Event()

    def start(self, ndim: int, double: bool) -> None:
        """Once for each kind of array that kernels are compiled for."""
        key = (self._task, ndim, double)
        if key not in _warmed_up and not self._over.is_set():
            _warmed_up.add(key)
            threading.Thread(target=self._solve, args=key, name="napari-tv warm-up").start()

    def stop(self) -> None:
        """For good: a real run compiles what it needs, and should not queue behind this."""
        self._over.set()

    def _solve(self, task: str, ndim: int, double: bool) -> None:
        try:
            function = getattr(napari_tv, task)
            arguments = _arguments(task, ndim, np.float64 if double else np.float32)
            function(**arguments, progress=self._poll)
        except Cancelled:
            pass
        except Exception:  # the real run will meet it too, and show it
            logging.getLogger("napari_tv").debug("Warming up %s failed", task, exc_info=True)

    def _poll(self, _: Progress) -> None:
        if self._over.is_set() or not threading.main_thread().is_alive():
            raise Cancelled
