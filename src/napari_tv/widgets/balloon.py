"""The Balloon dock, with Cheeger sets as its seedless modes."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points
from qtpy.QtCore import QEvent

from ..workflow.settings import Settings
from .bases.fronts import FrontDock
from .form.choices import Choice, LayerChoice, Tick
from .form.destination import left_unread_if_large
from .form.examples import ExampleFields
from .form.guesses import topmost_input
from .form.inspection import InspectionFields
from .form.numbers import LogNumber, Number
from .layers.inputs import Input
from .layers.lineage import channel_number, image_key, root_layer
from .layers.measurements import measured
from .layers.originals import as_extras, intensity_sources
from .layers.outputs import Output, in_viewers_registry, is_result
from .layers.region import Region
from .layers.seeds import SEED_LAYERS, Seeds, seed_points
from .layers.tracks import parents_in
from .objects.reseeding import Reseeding
from .running.job import Finished, Job

_MODES = {
    "Find objects": "balloon",
    "Strongest outlines": "image",
    "Link broken edges": "edges",
    "Roundest part of the mask": "domain",
}
_SETTINGS = ("sensitivity", "diameter", "polarity", "separate", "model", "force", "smoothing")
_POINTS_ACROSS = 128  # seed markers that would span the image: visible with all of it in view
_LEAST_POINT = 4  # pixels; a smaller marker is hard to pick up again


def _likeliest_image(layers: list[Any]) -> Any:
    return next((x for x in reversed(layers) if isinstance(x, Image)), topmost_input(layers))


class BalloonDock(FrontDock):
    title = "Balloon"
    job_title = "Find and count objects"
    page = "balloon.md"
    main_task = "balloon"
    teaching = ("examples", "background")
    inspection: InspectionFields
    _reseeding: Reseeding | None = None
    _is_by_hand = False

    def build(self) -> None:
        self.add_source(
            "image",
            "Image",
            LayerChoice((Image, Labels), guess=_likeliest_image),
            "The layer whose objects are outlined.",
        )
        self.add_advanced(
            "mode",
            "Mode",
            Choice(_MODES),
            "The first counts cells. The others find Cheeger sets, the regions with the cheapest "
            "outline for their size: use them for a few large regions with a broken boundary.",
        )
        self.add(
            "diameter",
            "Diameter",
            Number(),
            "Of a typical object, in pixels. Raise it if objects are cut up, and lower it if "
            "small ones are missed.",
        )
        self.add(
            "sensitivity",
            "Sensitivity",
            LogNumber(1, 0.25, 4),
            "Raise it to find fainter objects too, and lower it if too much is found.",
        )
        self.add(
            "seeds",
            "Seeds",
            LayerChoice(SEED_LAYERS, "(find them)", self._guess_seeds),
            "Each point, shape or label becomes one balloon. Seeds that are found for you are "
            "added as a Points layer, to correct and run again.",
        )
        self.new_button = self.add_button(
            "Click on objects",
            self._new_seeds,
            "Add a Points layer of seeds. Click once in each object that you want, and press Run.",
        )
        self.examples = ExampleFields(self)
        self.add_advanced(
            "polarity",
            "Objects are",
            Choice({"Bright or dark": None, "Bright": "bright", "Dark": "dark"}),
            "Against their background. Choose if the gaps between the objects are found instead.",
        )
        self.add(
            "edges",
            "Edges",
            LayerChoice(SEED_LAYERS, "(none)", topmost_input),
            "The edge pixels to link into outlines.",
        )
        self.add_advanced(
            "model",
            "Stops at",
            Choice({"Edges and appearance": "region", "Edges only": "edges"}),
            "Appearance is learned round each seed, and keeps balloons from leaking through weak "
            "edges.",
        )
        self.add_advanced(
            "force",
            "Pressure",
            Number(1, ""),
            "Raise it if outlines stop short. Make it negative if you drew each seed round its "
            "object, and not inside it. Scripts call it the force.",
        )
        self.add_advanced(
            "smoothing",
            "Smoothing",
            LogNumber(1, 0.2, 10),
            "Larger gives rounder outlines, and keeps out of narrow gaps.",
        )
        self.add_advanced(
            "mask",
            "Mask",
            LayerChoice(SEED_LAYERS, "(none)"),
            "Stay inside this layer's labels or shapes.",
        )
        self.add_advanced(
            "frozen",
            "Keep as they are",
            LayerChoice(Labels, "(none)"),
            "Objects that you have finished. New ones stay out of them, and they are copied into "
            "the result. Scripts call them frozen.",
        )
        self.add_advanced(
            "barriers",
            "Barriers",
            LayerChoice(SEED_LAYERS, "(none)"),
            "Pixels that no outline may enclose.",
        )
        self.add_output_fields()
        self.add_advanced(
            "sigma",
            "Edge blur",
            Number(),
            "Blur before edges are measured, in pixels. Raise it for textured objects.",
        )
        self.add_advanced(
            "separate",
            "Stop at necks",
            Tick(True),
            "Keep a balloon in a round object out of those that touch it, even if they have no "
            "seed. Untick it to fill an object with several lobes from one click.",
        )
        self.inspection = InspectionFields(self, self.source)
        self.source.can_link = self._can_link
        self.source.layer.changed.connect(self._forget_found_seeds)
        self.source.layer.changed.connect(self.examples.leave_with_their_image)
        self.source.channel.changed.connect(self._forget_found_seeds)

    def _can_link(self) -> bool:
        """Seeds that were tracked give their ids as they are."""
        return self.value("mode") == "balloon" and parents_in(self.value("seeds")) is None

    def _guess_seeds(self, layers: list[Any]) -> Any:
        taken = [*self.examples.layers, *self.values("mask", "frozen", "barriers").values()]
        return topmost_input([x for x in layers if x not in taken and x not in self.examples.drawn])

    @property
    def _is_taught(self) -> bool:
        """Whether the objects come from examples, or from what earlier ones have taught."""
        chosen = any(x is not None for x in self.values("examples", "learned").values())
        return chosen or "learned" in self._controller.fieldless

    def parameters(self) -> dict[str, Any]:
        model = self.examples.model()
        return super().parameters() | ({} if model is None else {"learned": model})

    def settings_for_files(self) -> Settings:
        settings = super().settings_for_files()
        return self.with_last_model(settings, "examples") if self.examples.layers else settings

    def differences_from_files(self) -> list[str]:
        found = super().differences_from_files()
        if self.examples.layers:
            found.append("Files get the model that the last Run learned from the examples.")
        return found

    def _forget_found_seeds(self) -> None:
        """They belong to the image and the channel that they were found in."""
        if (seeds := self.value("seeds")) is None or not is_result(seeds):
            return
        layer, layers = self.source.layer.value, self.viewer.layers
        roots = [root_layer(each) for each in (seeds, layer) if each is not None]
        keys = {image_key(root, layers) for root in roots if root is not None}
        if isinstance(seeds, Points) or len(keys) > 1:  # labels also serve the other channels
            self.set(seeds=None)

    def update_visibility(self) -> None:
        mode = self.value("mode")
        self.show_only(mode == "balloon", "seeds", "frozen", *_SETTINGS)
        self.examples.refresh(offered=mode == "balloon")
        self.source.offer_linking()
        if mode == "balloon":
            seeded = not self._is_taught and self.value("seeds") is not None
            self.show_only(not self._is_taught, "seeds", "polarity")
            self.show_only(not seeded, "sensitivity")
            self.show_only(seeded, "separate", "model")
        self.new_button.setVisible(mode == "balloon" and not self._is_taught)
        self.hide_empty_lists("seeds", "examples")
        self.update_output_fields(shown=mode == "balloon")
        self.show_only(mode != "balloon", "barriers")
        self.show_only(mode == "edges", "edges")
        self.inspection.refresh(offered=mode in ("balloon", "image"))

    def _new_seeds(self) -> None:
        if (layer := self.source.layer.value) is None:
            self.set_status("Open an image first, or try File > Open Sample.", problem=True)
            return
        look = in_viewers_registry(self.viewer, _seed_look(Region.whole(layer, 0, ())))
        points = self.viewer.add_points(np.empty((0, layer.ndim)), **look)
        points.mode = "add"
        self.set(seeds=points)
        self.set_status("Click once inside each object that you want. Then press Run.")

    @property
    def task(self) -> str:
        return self.main_task if self.value("mode") == "balloon" else "cheeger_sets"

    def job(self, preview: bool) -> Job:
        region, mode = self.destination.region(), self.value("mode")

        def drawn(**fields: str) -> dict[str, Input]:
            layers = {name: self.applying(field).get(field) for name, field in fields.items()}
            return {
                name: Seeds(layer, region) for name, layer in layers.items() if layer is not None
            }

        if mode == "balloon":
            self.examples.stop_picking()
            region = left_unread_if_large(region)
            names = ("seeds", "mask", "frozen", *self.teaching)
            inputs = {"image": region, **drawn(**{name: name for name in names})}
            job = self.front_job(region, inputs, "balloons")
            is_plain = self._is_taught or job.settings.across_time
            return job if is_plain else _with_found_seeds(job, _seed_look(region))
        inputs = drawn(
            domain="mask", barriers="barriers", **({"edges": "edges"} if mode == "edges" else {})
        )
        if mode == "image":
            inputs["image"] = region
        if mode not in inputs:
            raise ValueError(f"Choose a layer for “{'Edges' if mode == 'edges' else 'Mask'}”.")
        look = {"name": f"{region.layer.name} Cheeger sets", **region.placement()}
        images, extras = as_extras(intensity_sources(region, self.viewer.layers), inputs)

        def outputs(result: Any, arrays: dict[str, Any]) -> list[Output]:
            sets = Output("labels", result.labels, "result.labels", look)
            return [measured(sets, region.solved_axes, images, arrays)]

        return Job(self.settings(), region, inputs, outputs, extras=extras)

    def _follow_seeds(self, finished: Finished) -> str:
        """From now on, an edit of the seed points updates the objects round it."""
        self._stop_following()
        labels, found = self._added[0], self._added[-1]
        points = found if finished.outputs[-1].kind == "points" else self.value("seeds")
        if not isinstance(points, Points) or self._is_taught or finished.job.settings.across_time:
            return ""
        if points is found:
            points.events.data.connect(self._take_edited_seeds)
        fits = isinstance(labels.data, np.ndarray) and points.ndim == labels.ndim
        if self._is_by_hand and fits and labels.data.any() and self.value("force") > 0:
            self._reseeding = Reseeding(finished, labels, points, self.table.note_edit)
        return " To correct them, add, move or delete seed points."

    def _stop_following(self) -> None:
        if self._reseeding is not None:
            self._reseeding.stop()
        self._reseeding = None

    def _take_edited_seeds(self, event: Any) -> None:
        """Found points become the Seeds once they are edited. Until then, Run searches anew."""
        event.source.events.data.disconnect(self._take_edited_seeds)
        if self.results.are_of(self.source.layer.value) and event.source in self.results.layers:
            self.set(seeds=event.source)

    def run(self) -> None:
        self._is_by_hand = self._by_hand  # a script's results stay as they came
        super().run()

    def event(self, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self._stop_following()
        return super().event(event)

    def summary(self, finished: Finished) -> str:
        if finished.job.task == "balloon":
            keep = partial(self.examples.pick_from, self._added[0])
            if finished.result.table is not None:
                return self.table.adopt_tiled(finished)
            self.links.offer({"Keep good objects as examples": keep})
            guessed = _guesses(finished.result, finished.job.settings)
            source = finished.job.region.layer
            if channel_number(source, self.viewer.layers) is not None:
                guessed = f" They are in “{source.name}”.{guessed}"
            return super().summary(finished) + guessed + self._follow_seeds(finished)
        ratios = finished.result.ratios
        self.table.adopt(finished)
        lowest = (
            f"; the lowest ratio of perimeter to size is {ratios.min():.3g} per pixel"
            if len(ratios)
            else ""
        )
        return f"Found {len(ratios)} {'set' if len(ratios) == 1 else 'sets'}{lowest}."

    def bound(self, finished: Finished) -> str:
        if finished.job.task == "balloon" and finished.result.table is None:
            return super().bound(finished)
        history = finished.result.report.history if finished.job.task != "balloon" else ()
        self.plots[0].set_curve(
            "Lowest ratio by iteration", [e.iteration for e in history], [e.energy for e in history]
        )
        self.plots[1].set_curve("", [], [])
        return ""


def _guesses(result: Any, settings: Settings) -> str:
    """What the search has estimated and dropped."""
    found, text = result.parameters, ""
    looks, width = found["polarity"], found["diameter"]
    if looks and width and not {"diameter", "polarity"} <= settings.parameters.keys():
        text = f" The search was for {looks} objects about {width:.0f} pixels wide."
    return f"{text} Dropped as debris: {result.debris:,}." if result.debris else text


def _seed_look(region: Region) -> dict[str, Any]:
    size = max(_LEAST_POINT, max(region.shape) // _POINTS_ACROSS)
    name = f"{region.layer.name} seeds"
    return {"name": name, "size": size, "face_color": "yellow", **region.placement()}


def _with_found_seeds(job: Job, look: dict[str, Any]) -> Job:
    def outputs(result: Any, arrays: dict[str, Any]) -> list[Output]:
        layers = job.outputs(result, arrays)
        if isinstance(result.seeds, np.ndarray) and result.seeds.any():
            code, setup = "seed_points(result.seeds)", "from napari_tv.widgets import seed_points"
            layers.append(Output("points", seed_points(result.seeds), code, look, setup=setup))
        return layers

    return replace(job, outputs=outputs)
