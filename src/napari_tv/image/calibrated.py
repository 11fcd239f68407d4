"""An array together with what it means."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .calibration import Calibration
from .channels import SelectedChannel


@dataclass(frozen=True, eq=False)
class CalibratedImage:
    """What a layer, a file and a finished step all give, and what a step takes.

    Attributes
    ----------
    data : NumPy or dask array
    calibration : Calibration
    kind : {"image", "labels"}
    notes : tuple of str
        What the user should know of how it was read.
    channel : SelectedChannel, optional
        Which channel of its source it holds, if it holds only one of them.
    history : tuple
        The steps that made it, earliest first.
    solved_axes : tuple of int, optional
        The axes that the step which made it took for space.
    parents : dict, optional
        Only for labels whose ids persist through time: the id of each daughter's mother.
    """

    data: Any
    calibration: Calibration
    kind: str = "image"
    notes: tuple[str, ...] = ()
    channel: SelectedChannel | None = None
    history: tuple[Any, ...] = ()
    solved_axes: tuple[int, ...] | None = None
    parents: Mapping[int, int] | None = None

    @property
    def spatial_axes(self) -> tuple[int, ...]:
        """Those along which its objects extend."""
        return self.solved_axes or tuple(self.calibration.spatial_axes())
