"""`grow_crystal`: the Stefan problem (Chambolle and Darbon §6.2)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import arrays, checks
from ...core.layout import Axes, Layout, Spacing
from ...core.progress import Monitor, ProgressCallback
from ...core.results import FlowResult
from ...solvers.fronts.front import Front
from ._evolution import LONGEST_TRAVEL, Evolution, field_force, read_shape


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
    progress: ProgressCallback | None = None,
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
    from scipy import fft

    monitor = Monitor(progress, "Growing")
    source = arrays.array_like("shape", shape)
    layout = Layout.of(source.shape, spacing, None, batch_axes, "shape")
    time, undercooling = (
        checks.non_negative("time", time),
        checks.finite("undercooling", undercooling),
    )
    tension, diffusivity = (
        checks.positive("surface_tension", surface_tension),
        checks.positive("diffusivity", diffusivity),
    )
    latent_heat = checks.non_negative("latent_heat", latent_heat)
    run = Evolution(source, layout, anisotropy, n_snapshots, extra_bytes=40)
    if step is None:
        # Heat released in one step must not outweigh the cold that drove it.
        spread = (
            max(2 * diffusivity * tension**2 / latent_heat**2, tension * run.unit / latent_heat)
            if latent_heat
            else math.inf
        )
        step = min(
            run.unit**2, spread, LONGEST_TRAVEL * run.unit * tension / (abs(undercooling) or 1e-9)
        )
    step = checks.positive("step", step)
    settings: dict[str, Any] = {
        "time": time,
        "undercooling": undercooling,
        "surface_tension": tension,
        "latent_heat": latent_heat,
        "diffusivity": diffusivity,
        "anisotropy": anisotropy,
        "step": step,
        "spacing": layout.spatial_spacing,
        "batch_axes": layout.batch_axes,
    }
    if run.lazy:
        outputs = {
            "labels": np.uint8,
            "level_set": arrays.result_dtype(source),
            "temperature": np.float32,
        }
        return run.lazy_result(
            lambda _, shape: grow_crystal(shape, **settings), {"shape": source}, outputs, settings
        )
    labels, level_set = read_shape(source, layout)
    run.start((labels > 0).view(np.uint8), arrays.result_dtype(source))
    temperature = np.empty(layout.shape, np.float32)
    count = math.ceil(time / step - 1e-6)
    waves = np.ix_(
        *(
            (2 - 2 * np.cos(np.pi * np.arange(n) / n)) / h**2
            for n, h in zip(layout.grid, layout.spacing, strict=True)
        )
    )
    decay = np.exp(-diffusivity * time / max(count, 1) * sum(waves), dtype=np.float32)

    def steps(front: Front, heat: np.ndarray, part: Monitor) -> Iterator[tuple[float, float]]:
        solid = front.filled()
        heat[...] = -undercooling * (1 - solid)
        for number in range(1, count + 1):
            h, drive = time / count / run.unit**2, front.pad(heat * (-run.unit / tension))
            travel = h * float(np.abs(drive[front.band.pixel]).max(initial=0))
            front.advance(h, part, force=field_force(drive), travel=travel)
            before, solid = solid, front.filled()
            heat[...] = fft.idctn(decay * fft.dctn(heat + latent_heat * (solid - before)))
            yield time * number / count, number / count

    for index, part in layout.each_frame(monitor):
        values = None if level_set is None else layout.plane(level_set, index)
        front = Front(
            layout.plane(run.labels, index), run.spacing, run.anisotropy, level_set=values
        )
        run.follow(
            index,
            front,
            np.arange(2, dtype=np.uint8),
            steps(front, layout.plane(temperature, index), part),
            part,
        )
    return run.result(settings, temperature=temperature)
