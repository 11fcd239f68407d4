"""`grow_crystal`: the Stefan problem (Chambolle and Darbon §6.2)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import arrays
from ...core.layout import Axes, Layout, Spacing
from ...core.progress import Monitor, ProgressCallback
from ...core.results import FlowResult
from ...solvers.fronts.stefan import Melt, automatic_step, freeze
from ._evolution import Evolution, timed_settings
from ._recording import Recording
from ._shapes import read_shape
from .specs import GROW_CRYSTAL

_HEAT_BYTES = 40  # a pixel, for the temperature and its transforms


def grow_crystal(
    shape: ArrayLike,
    time: float,
    *,
    undercooling: float = 0.55,
    surface_tension: float = 0.04,
    latent_heat: float = 1.0,
    diffusivity: float = 6.0,
    anisotropy: str = "square",
    step: float | None = None,
    n_snapshots: int = 0,
    spacing: Spacing = None,
    batch_axes: Axes = None,
    progress: ProgressCallback | bool | None = None,
) -> FlowResult:
    """Freeze an undercooled melt from a seed: the Stefan problem with surface tension.

    The front moves with velocity −T / surface_tension − curvature. Freezing releases
    `latent_heat` into the temperature T, which diffuses; no heat crosses the border.
    The defaults grow dendrites from a seed of radius 6 in a 256² image by time 60.

    Parameters
    ----------
    shape : array
        The seed, as a mask or a level set. All labels count as one solid.
    time : float
    undercooling : float
        How far below the melting point, T = 0, the melt starts. More grows faster and denser.
    surface_tension : float
        Temperature times length. More gives fewer and thicker branches.
    latent_heat, diffusivity : float
    anisotropy, step, n_snapshots, spacing, batch_axes, progress
        As for `curvature_flow`.

    Returns
    -------
    FlowResult
        With `.temperature`.

    Examples
    --------
    >>> import numpy as np, napari_tv as tv
    >>> seed = np.hypot(*(np.indices((64, 64)) - 31.5)) < 5
    >>> bool(tv.grow_crystal(seed, 5).labels.sum() > seed.sum())
    True
    """
    settings = timed_settings(GROW_CRYSTAL, locals())
    monitor = Monitor(progress, "Growing")
    source = arrays.array_like("shape", shape)
    layout = Layout.of(source.shape, spacing, None, batch_axes, "shape")
    time, melt = settings["time"], Melt(*(settings[name] for name in Melt._fields))
    run = Evolution(source, layout, anisotropy, n_snapshots, _HEAT_BYTES)
    length = GROW_CRYSTAL["step"].checked(settings["step"] or automatic_step(melt, run.unit))
    settings |= {"step": length, "spacing": layout.spatial_spacing, "batch_axes": layout.batch_axes}

    def evolve(record: Recording, monitor: Monitor, shape: Any) -> FlowResult:
        frames = record.layout
        labels, level_set = read_shape(shape, frames)
        record.start((labels > 0).view(np.uint8), arrays.result_dtype(shape))
        temperature = np.empty(frames.shape, np.float32)
        for index, part in frames.each_frame(monitor):
            values = None if level_set is None else frames.plane(level_set, index)
            front = run.front(frames.plane(record.labels, index), level_set=values)
            heat = frames.plane(temperature, index)
            steps = freeze(front, heat, melt, time, length, frames.spacing, part)
            record.follow(index, front, np.arange(2, dtype=np.uint8), steps, part)
        return record.result(settings, temperature=temperature)

    outputs = {
        "labels": np.uint8,
        "level_set": arrays.result_dtype(source),
        "temperature": np.float32,
    }
    return run.solve(evolve, {"shape": source}, outputs, settings, monitor)
