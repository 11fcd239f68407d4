"""The Denoise dock."""

from napari.layers import Image

from .dock import Dock
from .fields import LayerChoice, LogNumber, Number, Options, choice, tick
from .job import Finished, Job
from .restoration import alpha_input, describe_bound, restored_layers, weight_range
from .source import Source

_REGULARIZERS = {
    "Automatic": None,
    "Isotropic (round shapes)": "isotropic",
    "Anisotropic (boxy shapes)": "anisotropic",
    "Oscillation (few ripples)": "oscillation",
}
_METHODS = {
    "Automatic": "auto",
    "Dual": "dual",
    "Graph cut": "graph_cut",
    "Primal-dual": "primal_dual",
    "Projected gradient": "projected_gradient",
    "Fixed point": "fixed_point",
}
_NEIGHBORS: dict[int, tuple[int | str, ...]] = {2: (4, 8, 16, "hexagonal"), 3: (6, 18, 26)}


class DenoiseDock(Dock):
    title = "Denoise"

    def build(self) -> None:
        self.source = Source(self, "image", "Image", LayerChoice(Image), "The layer to denoise.")
        self.add(
            "weight",
            "Weight",
            LogNumber(),
            "How strongly to smooth, in the image's own intensity units. Larger is smoother. "
            "Leave the box empty to have it chosen from the noise.",
        )
        self.add("regularizer", "Model", choice(_REGULARIZERS), "Which shapes smoothing favours.")
        self.add(
            "neighbors",
            "Neighbours",
            Options(),
            "How many surrounding pixels are compared. More gives rounder shapes and takes longer.",
        )
        self.add("live", "", tick("Live preview", True), "Show the current slice as you adjust.")
        self.add(
            "residual",
            "",
            tick("Add residual layer"),
            "Also add what was removed, as a hidden layer. It should look like pure noise.",
        )
        self.add(
            "method",
            "Method",
            choice(_METHODS),
            "All reach the same answer. Graph cut bounds the error of every single pixel, and "
            "needs the anisotropic or oscillation model.",
            advanced=True,
        )
        self.add(
            "tol",
            "Tolerance",
            Number(),
            "The largest error allowed, in intensity units; 0.1 % of the range if empty. "
            "With Graph cut, 0 is exact.",
            advanced=True,
        )
        self.add(
            "max_num_iter",
            "Iteration limit",
            Number(),
            "Stop after this many iterations, even short of the tolerance.",
            advanced=True,
        )
        self.add(
            "levels",
            "Grey levels",
            Number(empty="any"),
            "Allow only this many evenly spaced intensities in the result.",
            advanced=True,
        )

    def adapt(self) -> None:
        if (layer := self.source.layer.value) is not None:
            self.fields["weight"].set_range(*weight_range(layer))
        neighbors = self.fields["neighbors"]
        neighbors.offer([(str(n), n) for n in _NEIGHBORS[self.source.ndim]])
        self.reveal(neighbors, self.value("regularizer") == "anisotropic")

    def job(self, preview: bool) -> Job:
        region = self.source.region(preview)
        options = self.values("weight", "regularizer", "method", "tol", "max_num_iter", "levels")
        options |= self.source.options(region)
        options["channel_axis"] = -1 if region.rgb else None
        if options["regularizer"] == "anisotropic":
            options["neighbors"] = self.value("neighbors")
        if preview:
            options["warm_start"] = self.warm_start
        outputs = restored_layers(region, "denoised", self.value("residual") and not preview)
        return Job("denoise", {"image": region}, options, outputs, alpha_input(region))

    def summary(self, finished: Finished) -> str:
        return describe_bound(finished.result.report, self.plots[0])
