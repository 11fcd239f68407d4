"""The fields that say which labels are measured."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...image.calibration import Calibration
from ...workflow.settings import Settings
from ..form.choices import LayerChoice
from ..form.panel import Panel
from ..form.source import Source
from ..layers.calibration import stated_by_file
from ..layers.chain import step_of
from ..layers.outputs import METADATA_KEY, is_result


class LabelSource(Source):
    """Every frame is measured, and a result's objects extend along the axes that were solved."""

    def __init__(self, panel: Panel, viewer: Any, layer: LayerChoice, tip: str) -> None:
        super().__init__(panel, viewer, "measure", "labels", "Objects", layer, tip)
        self.planar = False
        self.scope.label = "Measure"

    def _scopes(self, layer: Any, known: Calibration) -> tuple[dict[str, Any], Any]:
        entries, default = super()._scopes(layer, known)
        offered = ["slices", "volumes"]
        record = layer.metadata[METADATA_KEY] if is_result(layer) else {}
        if (count := np.size(record.get("parameters", {}).get("spacing", ()))) in (2, 3):
            default = "volumes" if count == 3 and layer.ndim > 2 else "slices"
            offered = [default]
        return {text: scope for text, scope in entries.items() if scope in offered}, default

    def _channels(self, layer: Any, known: Calibration) -> tuple[dict[str, Any], Any]:
        return {}, None

    def laid_out(self, settings: Settings) -> Settings:
        if step_of(self.layer.value) is not None or self.scope.at_default:
            return settings
        return replace(settings, scope=self.scope.value)

    def for_files(self, settings: Settings) -> Settings:
        if self.loaded is None:
            return settings
        return replace(settings, axes=self.loaded.axes, voxel_size=self.loaded.voxel_size)

    def differences_from_files(self) -> list[str]:
        if (layer := self.layer.value) is None:
            return []
        found = ["Files are measured at full resolution."] if self.level.value else []
        stated = stated_by_file(layer)[0]
        if stated and not np.allclose(stated.scale[-2:], self.calibration().scale[-2:], atol=0):
            found.append(f"“{layer.name}” was rescaled. Files keep their own pixel size.")
        return found
