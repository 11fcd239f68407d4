"""The Denoise dock."""

from dataclasses import replace
from typing import Any

from napari.layers import Image

from ..tasks.restoration._movie_options import check_for_movie
from .bases.restoration import MODES, REGULARIZERS, RestorationDock
from .form.choices import Choice, LayerChoice, Tick
from .form.guesses import made_by
from .form.numbers import Number
from .running.job import Job

_METHODS = {
    "Automatic": "auto",
    "Dual": "dual",
    "Graph cut": "graph_cut",
    "Primal-dual": "primal_dual",
    "Projected gradient": "projected_gradient",
    "Fixed point": "fixed_point",
}
_PREVIEW_SAMPLES = 40  # a tenth of a run's, so that the posterior mean follows the slider


def _still_noisy(layers: list[Any]) -> Any:
    return next((x for x in reversed(layers) if not made_by(x, "denoise", "posterior_mean")), None)


class DenoiseDock(RestorationDock):
    title = "Denoise"
    job_title = "Remove noise"
    page = "denoise.md"
    main_task = "denoise"

    def build(self) -> None:
        images = LayerChoice(Image, guess=_still_noisy)
        self.add_source("image", "Image", images, "The layer to denoise.")
        self.add_model_fields(
            MODES | {"Posterior mean": "posterior"},
            REGULARIZERS | {"Oscillation (few ripples)": "oscillation"},
        )
        self.add_advanced(
            "residual",
            "Add residual layer",
            Tick(),
            "Also add what was removed, as a hidden layer. It should look like pure noise.",
        )
        add = self.add_advanced
        add(
            "stabilize",
            "Even out noise",
            Choice({"Automatic": None, "Yes": True, "No": False}),
            "Photon noise is stronger where the image is bright. Evening it out first smooths "
            "dim and bright parts alike.",
        )
        add(
            "time_step",
            "Time step",
            Number(),
            "Smaller ties the frames more closely: a still scene is averaged over about 2 ÷ step "
            "frames. Leave it empty to have it chosen.",
        )
        self.add_advanced_fields()
        add(
            "method",
            "Method",
            Choice(_METHODS),
            "All reach the same answer. Graph cut bounds the error of every single pixel, is exact "
            "at tolerance 0, and needs the anisotropic or oscillation model.",
        )
        add(
            "levels",
            "Grey levels",
            Number(empty="any"),
            "Allow only this many evenly spaced intensities in the result.",
        )
        add(
            "n_samples", "Samples", Number(400, ""), "More gives a steadier mean, and takes longer."
        )
        add("seed", "Random seed", Number(0, ""), "The same seed gives the same result.")
        self.source.can_link = self._can_link

    def _can_link(self) -> bool:
        """Whether the fields describe a model that can use neighbouring frames."""
        names = "regularizer", "fidelity", "method", "levels", "mask", "weight_map"
        try:
            check_for_movie(self.values(*names))
        except ValueError:
            return False
        return bool(self.value("mode") == "weight")

    def update_visibility(self) -> None:
        mode = self.value("mode")
        self.show_only(mode == "weight" and self.value("fidelity") == "l2", "stabilize")
        self.show_only(mode != "posterior", "method", "levels")
        self.show_only(mode == "posterior", "n_samples", "seed")
        self.source.offer_linking()
        self.show_only(self.source.linked_axis is not None, "time_step")
        super().update_visibility()
        self.show_only(self.destination.in_memory, "residual")

    @property
    def task(self) -> str:
        return "posterior_mean" if self.value("mode") == "posterior" else self.main_task

    def job(self, preview: bool, all_channels: bool = False) -> Job:
        job = self.restoration_job("denoised", preview, all_channels)
        if preview and job.task == "posterior_mean":
            return replace(job, options={"n_samples": _PREVIEW_SAMPLES})
        return job
