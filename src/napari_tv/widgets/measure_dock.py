"""The Measure dock: a table of any labels that follows edits, and the filters of a pipeline."""

from pathlib import Path
from typing import Any

from napari.layers import Image, Labels
from qtpy.QtCore import QEvent

from ..core.progress import ProgressCallback
from ..image.calibration import Calibration
from ..image.measurements import Table
from ..workflow.measuring import check_settings, passing
from ..workflow.pipeline_run import ORIGINAL
from .bases.dock import Dock
from .form.choices import Choice, LayerChoice, Tick
from .form.numbers import Number
from .form.table import ask_for_csv, count_of, write_table
from .layers.calibration import calibration_of, is_scaled, source_path, stated_by_file
from .layers.chain import Chain, step_of
from .layers.lineage import channel_layers, original_layer
from .layers.outputs import is_live, is_result
from .layers.region import level_data
from .objects.browser import Browser
from .objects.job import MeasureJob
from .objects.live import LiveTable, measured
from .objects.source import LabelSource
from .objects.subject import Subject, channels_in, matching_level
from .running.job import Finished, Job

_BORDERS = {"Keep": False, "Drop": True, "Drop, but not at top or bottom": "sides"}
_NO_CHANNEL = {"(no image)": 0}
_SIZES = {"min_size": "Smallest", "max_size": "Largest"}
_INTENSITIES = {"min_intensity": "Lowest mean", "max_intensity": "Highest mean"}


class MeasureDock(Dock):
    title = "Measure"
    job_title = "Measure and correct objects"
    page = "measure.md"
    main_task = "measure"

    def build(self) -> None:
        self._closed = False
        self.source = LabelSource(
            self, self.viewer, LayerChoice(Labels), "The Labels layer whose objects are measured."
        )
        self.source.amend = self._calibrated_as_image
        self.add(
            "image",
            "Intensities",
            LayerChoice(Image, "(original pixels)"),
            "Every channel of this image is measured. By default it is the one that the objects "
            "came from, before any denoising.",
        )
        self.add(
            "other_images",
            "Also the other image layers",
            Tick(),
            "Measure every image layer that has the same pixels, under its own name.",
        )
        self.advanced.set_title("Filters")
        self.add_advanced(
            "exclude_border",
            "On the border",
            Choice(_BORDERS),
            "Objects that touch the image's edge are cut off, so their sizes are too small.",
        )
        for name, label in _SIZES.items():
            tip = "The area or volume that an object may have."
            self.add_advanced(name, label, Number(empty="any size"), tip)
        for name, label in _INTENSITIES.items():
            tip = "The mean intensity that an object may have."
            self.add_advanced(name, label, Number(empty="any intensity"), tip)
        self.add_advanced(
            "intensity_channel",
            "Mean of",
            Choice(_NO_CHANNEL),
            "The channel whose mean is filtered.",
        )
        self.browser, self.table = Browser(self.viewer), LiveTable(self)
        self.column.takeAt(self.column.count() - 1)  # the table takes the spare height
        self.column.addWidget(self.browser, 1)
        self.table.changed.connect(self._show_table)
        self.tab.covered_changed.connect(self._show_table)
        self.browser.tools.said.connect(self.set_status)
        self.browser.tools.group.buttonClicked.connect(self._uncover)
        self.browser.save_button.clicked.connect(self._ask_to_save)
        self.run_button.setToolTip("Add the objects that pass the filters as a new layer.")

    def _start_warm_up(self) -> None:
        """Measuring compiles nothing."""

    def _plane(self) -> tuple[int, ...]:
        return tuple(level_data(self.source.layer.value, self.source.level.value or 0).shape[-2:])

    def _fitting(self) -> list[Any]:
        images = [x for x in self.viewer.layers if isinstance(x, Image) and not is_live(x)]
        return [x for x in images if matching_level(x, self._plane()) is not None]

    def _image(self) -> Any:
        """The chosen one, the original, or else the topmost of the same size that is no result."""
        original = original_layer(self.source.layer.value, self.viewer.layers)
        others = [layer for layer in self._fitting() if not is_result(layer)]
        return self.value("image") or original or (others[-1] if others else None)

    def _origin(self, image: Any) -> str:
        """What the headings call an image."""
        layers = self.viewer.layers
        if (step := step_of(image)) is not None and step.settings is not None:
            return Chain.of([step]).pipeline.steps[-1].name
        if (original := original_layer(self.source.layer.value, layers)) is not None:
            is_original = image in channel_layers(original, layers)
        else:
            is_original = not is_result(image) and bool(source_path(image) or image.source.sample)
        return ORIGINAL if is_original else str(image.name)

    def _calibrated_as_image(self, known: Calibration, _: tuple[int, ...]) -> Calibration:
        """Labels that say nothing of their pixels have those of their image."""
        labels, image = self.source.layer.value, self._image()
        stated = stated_by_file(labels)[0]
        if (
            image is None
            or is_scaled(labels)
            or (stated and (stated.describe() or is_result(labels)))
        ):
            return known
        theirs, shape = calibration_of(image, image), level_data(image, 0).shape
        axes = [a for a in range(image.ndim) if image.ndim == labels.ndim or theirs.axes[a] != "C"]
        axes = axes[-labels.ndim :]
        pairs = zip(level_data(labels, 0).shape, axes, strict=False)
        fits = len(axes) == labels.ndim and all(n in (1, shape[axis]) for n, axis in pairs)
        return theirs.take(axes) if fits and theirs.describe() else known

    def _family(self) -> list[Any]:
        return [] if (image := self._image()) is None else channel_layers(image, self.viewer.layers)

    def subject(self) -> Subject:
        """What the fields say is measured. Raises if there are no labels."""
        region, layers, family = self.source.region(), self.viewer.layers, self._family()
        origin, plane = self._origin(self._image()) if family else "", self._plane()
        own = [each for layer in family for each in channels_in(layer, origin, plane, layers)]
        others = [x for x in self._fitting() if x not in family and self.value("other_images")]
        more = [each for layer in others for each in channels_in(layer, layer.name, plane, layers)]
        return Subject(region, own).with_channels(more)

    def update_visibility(self) -> None:
        subject = None if self._closed or self.source.layer.value is None else self.subject()
        if subject is not None:
            self.show_only(bool(set(self._fitting()) - set(self._family())), "other_images")
            names = {x.title: x.number for x in subject.channels}
            self.fields["intensity_channel"].offer(names or _NO_CHANNEL)
            self.fields["intensity_channel"].visible = len(names) > 1
            for name, label in _SIZES.items():
                self.fields[name].label = f"{label} ({subject.size_unit})"
        self.browser.tools.work_on(subject.region if subject else None)
        self.table.watch(subject)
        self._show_table()

    def parameters(self) -> dict[str, Any]:
        given = {name: x for name, x in super().parameters().items() if x is not None}
        if not given.keys() & _INTENSITIES:
            given.pop("intensity_channel", None)
        if given.keys() & _SIZES:
            loaded = self.source.loaded.parameters if self.source.loaded else {}
            if "size_unit" in loaded and all(loaded.get(n) == given.get(n) for n in _SIZES):
                given["size_unit"] = loaded["size_unit"]
            elif self.source.layer.value is not None:
                given["size_unit"] = Subject(self.source.region(), []).size_unit
        check_settings(given)
        return given

    def differences_from_files(self) -> list[str]:
        found, labels = super().differences_from_files(), self.source.layer.value
        if self.applying("other_images").get("other_images"):
            found.append("The other image layers are left out, since each file is measured alone.")
        if labels is not None and step_of(labels) is None and self._image() is not None:
            found.append("Files of labels are measured without intensities.")
        return found

    def _show_table(self) -> None:
        subject, current = self.table.subject, self.table.current
        self.browser.save_button.setEnabled(subject is not None)
        if subject is None:
            self.browser.show_nothing("There is no Labels layer. Use “Find and count objects”.")
        elif self.tab.is_covered:  # its filters would grey the objects, out of the user's sight
            self.browser.show_nothing("")
        elif current is None:
            waiting = "Press Run to read these labels." if subject.region.is_lazy else "Measuring…"
            self.browser.show_nothing(self.table.problem or waiting, bool(self.table.problem))
        else:
            try:
                kept = passing(current.table, subject.as_measured(dict(self.settings().parameters)))
            except ValueError as error:
                self.browser.show_nothing(str(error), problem=True)
            else:
                self.browser.show_objects(subject, current.table, kept)

    def _uncover(self) -> None:
        """Run's layer would hide the edits."""
        for layer in self.results.layers:
            layer.visible = layer is self.source.layer.value

    def job(self, preview: bool) -> Job:
        subject, image = self.subject(), self._image()
        region = subject.region
        look = {"name": f"{region.layer.name} measured", **region.placement()}
        fields = {"labels": region.layer.name, "image": image and image.name}
        fields |= self.values("scope", "other_images", "exclude_border", *_SIZES, *_INTENSITIES)
        fields |= self.values("intensity_channel") if subject.channels else {}
        fields |= self.values("level") if region.layer.multiscale else {}
        return MeasureJob(
            self.settings(),
            region,
            {},
            lambda *_: [],
            subject=subject,
            look=look,
            fields=fields,
        )

    def summary(self, finished: Finished) -> str:
        self.table.show(finished.result.everything)
        return f"The new layer has {count_of(finished.result.table.columns)}."

    def next_steps(self) -> dict[str, Any]:
        return {"Next: save the table…": self._ask_to_save}

    def save_table(self, path: str | Path) -> None:
        """Start saving the rows that pass the filters, for the labels as they stand."""
        subject = self.subject()
        parameters = subject.as_measured(dict(self.settings().parameters))

        def work(progress: ProgressCallback) -> Table:
            table = measured(subject, None, progress).table
            rows = table.take(passing(table, parameters)).columns
            write_table(rows, Path(path))
            return rows

        self.run_in_background(
            work, lambda rows, _: self.set_status(f"Saved {count_of(rows)} to {path}.")
        )

    def _ask_to_save(self) -> None:
        try:
            if path := ask_for_csv(self, self.source.layer.value.name):
                self.save_table(path)
        except ValueError as error:
            self.explain(error)

    def event(self, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.ParentChange:
            self._closed = self.parent() is None
            if self._closed:
                self.update_visibility()
        return super().event(event)
