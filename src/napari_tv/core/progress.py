"""The progress protocol behind the API callback, the progress bar and Cancel."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

#: One entry for each kernel that is being compiled right now.
compilations: list[None] = []

_POLL_SECONDS = 0.05


class Cancelled(Exception):
    """Raise this in a `progress` callback to stop the run; it reaches the caller."""


@dataclass(frozen=True)
class Progress:
    """What a `progress` callback receives.

    Attributes
    ----------
    fraction : float
        Estimated share of the work done. It never falls, and ends at 1.
    stage : str
        What is running, in plain words.
    preview : callable or None
        Where a task has something to show, returns its main array as it stands.
        Call it inside the callback.
    """

    fraction: float
    stage: str
    preview: Callable[[], np.ndarray] | None = None


ProgressCallback = Callable[[Progress], object]


class Bar:
    """What `progress=True` shows, on standard error. It appears with the first update."""

    _LOOK = "{percentage:3.0f}%|{bar:20}| {elapsed} {desc}"

    def __init__(self) -> None:
        self._bar: Any = None

    def __call__(self, progress: Progress) -> None:
        from tqdm import tqdm

        if self._bar is None:
            self._bar = tqdm(desc=progress.stage, total=1.0, bar_format=self._LOOK, miniters=0)
        self._bar.n = progress.fraction
        self._bar.set_description_str(progress.stage, refresh=False)
        self._bar.update(0)  # redraws, if it is time to
        if progress.fraction >= 1:
            self.close()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class Monitor:
    """The solver's end of the protocol. `part` hands a share of the bar to a sub-job."""

    def __init__(
        self, callback: ProgressCallback | bool | None = None, stage: str = "Solving"
    ) -> None:
        if isinstance(callback, bool):
            callback = Bar() if callback else None
        if callback is not None and not callable(callback):
            raise ValueError(
                f"progress must be True, a function of one argument or None, got {callback!r}."
            )
        self._callback = callback
        self._stage = stage
        self._fraction = 0.0
        self._sent_at = time.perf_counter()

    def update(
        self,
        fraction: float,
        stage: str | None = None,
        preview: Callable[[], np.ndarray] | None = None,
    ) -> None:
        if self._callback is not None:
            self._fraction = max(self._fraction, min(fraction, 1.0))
            self._sent_at = time.perf_counter()
            self._callback(Progress(self._fraction, stage or self._stage, preview))

    def poll(self) -> None:
        """Give the callback a chance to cancel. Cheap enough to call after every kernel."""
        if time.perf_counter() - self._sent_at > _POLL_SECONDS:
            self.update(self._fraction)

    def showing(self, convert: Callable[[np.ndarray], np.ndarray]) -> "Monitor":
        """For a sub-job whose previews need converting."""

        def forward(progress: Progress) -> None:
            inner = progress.preview
            self.update(progress.fraction, progress.stage, inner and (lambda: convert(inner())))

        return Monitor(forward if self._callback else None, self._stage)

    def part(self, start: float, stop: float, stage: str | None = None) -> "Monitor":
        def forward(progress: Progress) -> None:
            self.update(
                start + (stop - start) * progress.fraction, progress.stage, progress.preview
            )

        return Monitor(forward if self._callback else None, stage or self._stage)


def fraction_towards(target: float, current: float, order: float = 1.0) -> float:
    """Share of the iterations done, for an error that falls like iteration ** -order."""
    if current <= target:
        return 1.0
    return (target / current) ** (1 / order) if math.isfinite(current) else 0.0
