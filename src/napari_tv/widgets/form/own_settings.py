"""The settings that Auto chose for each channel, which no field has room for."""

from typing import Any, NamedTuple

from ..layers.region import Region

_FACTORS = ("weight_factor", "tol_factor")


class OwnSettings(NamedTuple):
    per_channel: dict[str, Any]  # as the task recorded it
    problem: tuple[Any, ...]  # what they were chosen for
    model: dict[str, Any]  # the fields as Auto left them

    @classmethod
    def of(cls, per_channel: Any, region: Region, model: dict[str, Any]) -> "OwnSettings | None":
        return cls(per_channel, _problem(region, model), model) if per_channel else None

    def for_run(
        self, region: Region, model: dict[str, Any], tol: float | None
    ) -> dict[str, Any] | None:
        """Of the region's channels. Once the user changes the model, only the factors remain."""
        if _problem(region, model) != self.problem:
            return None
        axis, settings = self.per_channel["axis"], self.per_channel["settings"]
        if axis < len(region.box):
            settings = settings[region.box[axis]]
        if axis < len(region.box) and tol is None:
            # The task's tolerance follows the range of these frames, and not of all.
            widest = max(own["tol_factor"] for own in settings) or 1
            settings = tuple(own | {"tol_factor": own["tol_factor"] / widest} for own in settings)
        if model != self.model:
            settings = tuple({name: own[name] for name in _FACTORS} for own in settings)
        return {"axis": axis, "settings": settings}


def _problem(region: Region, model: dict[str, Any]) -> tuple[Any, ...]:
    """A weight for another kind of noise has another unit."""
    shape = tuple(region.data.shape)
    return region.layer.unique_id, shape, region.solved_axes, model.get("fidelity")
