"""The fields that say what is solved: a layer, its level, slices, channels and spacing."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...image.calibration import Calibration
from ...workflow.axes import AxisPlan, plan_axes, with_overrides
from ...workflow.settings import Settings
from ..layers.axes import axis_order, is_depth, slice_index, slider_position
from ..layers.calibration import calibration_of, stated_by_file
from ..layers.chain import held_channel
from ..layers.channels import StackedChannels
from ..layers.lineage import channel_count, channel_layers, channel_number
from ..layers.region import Region, level_data, level_factors, with_colour
from .choices import Choice, LayerChoice
from .numbers import Numbers
from .panel import Panel

_PREVIEW_PIXELS = 1 << 21  # a larger slice is previewed where it is visible
_PREVIEW_DEPTH = 4  # slices on either side that the preview of a volume takes in
_PREVIEW_FRAMES = 3  # likewise of a movie, if its frames are denoised together
_SAME_VOXEL = 1e-3  # relative; more is a correction by the user, and no rounding
_AXES_BY_HAND = ("batch_axes", "channel_axis")
#: By what the task gives: the entry that links frames, and its explanation.
_LINKING = {
    "image": (
        "Use neighbouring frames",
        "In a movie, the frames before and after help to tell the scene from the noise.",
    ),
    "labels": (
        "Follow objects through time",
        "A tracked object keeps its id from frame to frame, and divisions are recorded.",
    ),
}


class Source:
    """Adds its fields to a panel, and turns them into a `Region` and the settings of its axes."""

    def __init__(
        self,
        panel: Panel,
        viewer: Any,
        task: str,
        name: str,
        label: str,
        layer: LayerChoice,
        tip: str,
    ) -> None:
        self._panel, self._viewer, self._automatic = panel, viewer, Settings(task)
        #: Whether the task works on 2D slices only, and knows no spacing.
        self.planar = "spacing" not in self._automatic.spec
        #: Settings that were loaded. The fields start from what they mean for each layer.
        self.loaded: Settings | None = None
        #: Adds what a dock's other fields say of the layer's calibration, given the solved axes.
        self.amend: Callable[[Calibration, tuple[int, ...]], Calibration] = lambda known, _: known
        #: The layers that a dock takes together with this one, as its further channels.
        self.further: Callable[[], list[Any]] = list
        self.layer = panel.add(name, label, layer, tip)
        self.level = panel.add(
            "level", "Level", Choice(), "Which resolution of this multiscale layer is solved."
        )
        self.scope = panel.add(
            "scope",
            "Work on",
            Choice(),
            "Slices are treated one by one, as for a time series. A volume is treated as one 3D "
            "image, as for a z stack. Slices are the ones the viewer shows.",
        )
        self.frames = Choice()
        self._links_by_hand: bool | None = None  # the user's last choice, which the next movie gets
        self.frames.native.activated.connect(self._note_linking)
        if "time_axis" in self._automatic.spec:
            panel.add("frames", "Frames", self.frames, _LINKING[self._automatic.spec.produces][1])
        #: Whether the dock's other fields let frames be linked.
        self.can_link: Callable[[], bool] = lambda: "time_axis" in self._automatic.spec
        self.channel = panel.add(
            "channel",
            "Channel",
            Choice(),
            "Work on one channel, on each by itself, or on all of them as one colour image.",
        )
        self.spacing = panel.add_advanced(
            "spacing",
            "Spacing",
            Numbers(empty="1"),
            "Pixel size along each solved axis, relative to the finest. Filled in from the "
            "layer's scale, or else from its file.",
        )
        self.spacing.visible = not self.planar
        self._filled: tuple[float, ...] | None = None
        self._described: Any = None  # the layer and calibration that the defaults are for
        self._shape: tuple[int, ...] = ()
        self.layer.changed.connect(self._layer_changed)
        self.scope.changed.connect(self.refresh, max_args=0)
        self.level.changed.connect(self.refresh, max_args=0)

    def _layer_changed(self) -> None:
        """A weight map or the like is the guess for a moment, which may not undo a choice."""
        layer = self.layer.value
        before, self._shape = self._shape, () if layer is None else level_data(layer, 0).shape
        if self.layer.picked or before != self._shape:
            self.reset()
        else:
            self.refresh()

    def reset(self) -> None:
        self._filled = None
        self.refresh(keep=False)

    def refresh(self, keep: bool = True) -> None:
        """Follow the layer's shape and calibration, and the viewer's axis order."""
        layer = self.layer.value
        known = None if layer is None else self._known(layer)
        # A default follows the calibration, but not a mere look at the layer in 3D.
        described = layer and (layer.unique_id, known)
        anew, self._described = described != self._described, described
        offers = (
            (self.level, self._levels),
            (self.scope, self._scopes),
            (self.channel, self._channels),
        )
        for field, offer in offers:
            entries, default = ({}, None) if known is None else offer(layer, known)
            with field.changed.blocked():
                field.offer(entries, default, keep and not (anew and field.at_default))
            field.visible = len(entries) > 1
        self.offer_linking(keep)
        spacing = () if layer is None else self._planned_spacing(layer)
        if spacing != self._filled:  # otherwise what the user typed stays
            self._filled = self.spacing.value = spacing

    def offer_linking(self, keep: bool = True) -> None:
        """It is preselected for an axis that is known to be time, unless loaded settings differ."""
        if "time_axis" not in self._automatic.spec:
            return
        entries, default = {"Each by itself": False}, False
        if (axis := self._time_axis()) is not None:
            entries[_LINKING[self._automatic.spec.produces][0]] = True
            # Linking solves all frames at once, which a movie on disk may be too long for.
            is_loaded = isinstance(self.layer.value.data, np.ndarray)
            default = is_loaded and self.calibration().axes[axis] == "T"
            if is_loaded and self._links_by_hand is not None:
                default = self._links_by_hand
            if self.loaded is not None:
                default = self.loaded.across_time or "time_axis" in self.loaded.parameters
        with self.frames.changed.blocked():
            self.frames.offer(entries, default, keep and not self.frames.at_default)
        self.frames.visible = len(entries) > 1

    def _note_linking(self, _: int) -> None:
        self._links_by_hand = self.frames.value

    def forget_linking(self) -> None:
        self._links_by_hand = None

    def _time_axis(self) -> int | None:
        """Of the layer, if it has several frames along one that could be linked."""
        layer = self.layer.value
        if layer is None or self.scope.value in ("slice", "volume") or not self.can_link():
            return None
        known, shape = self.calibration(), level_data(layer, 0).shape
        axis = known.time_axis(shape, self._solved_axes(layer, known))
        return axis if axis is not None and shape[axis] > 1 else None

    @property
    def linked_axis(self) -> int | None:
        """The layer's axis along which frames are linked, as the fields stand."""
        return self._time_axis() if self.frames.value else None

    def _known(self, layer: Any) -> Calibration:
        """What the layer, its file and loaded settings say of it, without a colour axis."""
        known = calibration_of(layer, layer)
        if self.loaded is not None:
            whole = with_colour(known) if getattr(layer, "rgb", False) else known
            with suppress(ValueError):  # their axes are for other images
                overridden = with_overrides(whole, level_data(layer, 0).shape, self.loaded)
                known = overridden.take(range(layer.ndim))
        return known

    def stated_calibration(self) -> Calibration:
        """Of the layer's finest level, before the dock's other fields add to it."""
        return self._known(self.layer.value)

    def calibration(self) -> Calibration:
        """Of the layer's finest level, with all that the fields add."""
        layer = self.layer.value
        known = self._known(layer)
        return self.amend(known, self._solved_axes(layer, known))

    def _plan(self, calibration: Calibration, **keys: Any) -> AxisPlan:
        """How a file like this layer would be solved, with its channels left as they are."""
        shape = level_data(self.layer.value, 0).shape[: len(calibration.axes)]
        shape = [max(n, 2) if calibration.axes[a] == "C" else n for a, n in enumerate(shape)]
        return plan_axes(calibration, shape, replace(self._automatic, **keys))

    def _levels(self, layer: Any, _: Calibration) -> tuple[dict[str, Any], Any]:
        count = len(layer.data) if getattr(layer, "multiscale", False) else 1
        shapes = [level_data(layer, level).shape[: layer.ndim] for level in range(count)]
        return {f"{n}: {' × '.join(map(str, shape))}": n for n, shape in enumerate(shapes)}, 0

    def _scopes(self, layer: Any, known: Calibration) -> tuple[dict[str, Any], Any]:
        if layer.ndim == 2:
            return {"Whole image": "slices"}, "slices"
        order, shape = self._order(layer, known), level_data(layer, 0).shape

        def size(count: int) -> str:
            return "×".join(str(shape[axis]) for axis in sorted(order[-count:]))

        scopes = {f"Current slice ({size(2)})": "slice", f"Each slice ({size(2)})": "slices"}
        if self.planar:
            return scopes, "slices"
        if layer.ndim > 3:
            scopes[f"Current volume ({size(3)})"] = "volume"
        scopes[f"{'Each volume' if layer.ndim > 3 else 'Volume'} ({size(3)})"] = "volumes"
        if self.loaded is not None or known.axes[order[-3]] in "TZC":
            plan = self._plan(known, scope=self.loaded and self.loaded.scope)
            deep = len(plan.spatial_axes) == 3 and order[-3] in plan.spatial_axes
        elif (told := is_depth(layer, order[-3])) is None:
            deep = layer.scale[order[-1]] != 1 or self._viewer.dims.ndisplay == 3
        else:
            deep = told
        return scopes, "volumes" if deep else "slices"

    def _channels(self, layer: Any, known: Calibration) -> tuple[dict[str, Any], Any]:
        known = self.amend(known, self._solved_axes(layer, known))
        axis, shape = known.axes.find("C"), level_data(layer, 0).shape
        if axis < 0 or shape[axis] == 1 or axis in self._solved_axes(layer, known):
            return {}, None
        entries: dict[str, Any] = {"Each by itself": "each"}
        if self.planar or getattr(layer, "rgb", False):
            return entries, "each"
        if "channel_axis" in self._automatic.spec:
            entries["All together"] = "together"
        names = [channel.name for channel in known.channels_of(shape)] or [""] * shape[axis]
        entries |= {f"{number}: {name}".rstrip(": "): number for number, name in enumerate(names)}
        if self.loaded is None or self.loaded.separate_channels:
            return entries, "each"
        return entries, "together" if self.loaded.channel is None else self.loaded.channel

    @property
    def ndim(self) -> int:
        return 3 if self.scope.value in ("volume", "volumes") else 2

    def _order(self, layer: Any, known: Calibration) -> list[int]:
        """As the viewer's, but a volume reaches past channels, as in ImageJ's z, c, y, x."""
        *sliders, rows, columns = axis_order(layer, self._viewer.dims)
        return [*sorted(sliders, key=lambda axis: known.axes[axis] != "C"), rows, columns]

    def _solved_axes(self, layer: Any, known: Calibration) -> tuple[int, ...]:
        return tuple(sorted(self._order(layer, known)[-self.ndim :]))

    def _whole(self, layer: Any) -> Region:
        known, level = self._known(layer), self.level.value
        solved = self._solved_axes(layer, known)
        known = self.amend(known, solved)
        steps = np.multiply(known.scale, level_factors(layer, level)).tolist()
        return replace(Region.whole(layer, level, solved), calibration=replace(known, scale=steps))

    def _axis_keys(self, region: Region) -> dict[str, Any]:
        """The least that settings have to say for the region's axes to be the solved ones."""
        calibration, loaded = region.calibration, self.loaded or self._automatic
        keys: dict[str, Any] = {"scope": loaded.scope, "parameters": {}}
        keys["finest_spacing"] = loaded.finest_spacing
        plan = self._plan(calibration, **keys)
        is_implied = self.scope.at_default and (self.loaded is not None or not plan.notes)
        if not (is_implied and plan.spatial_axes == region.solved_axes):
            keys["scope"] = "volumes" if self.ndim == 3 else "slices"
        if self._plan(calibration, **keys).spatial_axes != region.solved_axes:
            keys["parameters"] = {"batch_axes": region.batch_axes}
        return keys

    def _planned_spacing(self, layer: Any) -> tuple[float, ...]:
        loaded = np.atleast_1d(self.loaded.parameters.get("spacing", ()) if self.loaded else ())
        if len(loaded) in (1, self.ndim):
            return tuple(np.resize(loaded, self.ndim).astype(float).tolist())
        region = self._whole(layer)
        return tuple(self._plan(region.calibration, **self._axis_keys(region)).spacing)

    def previews_visible_part(self) -> bool:
        if (layer := self.layer.value) is None:
            return False
        if not isinstance(layer.data, np.ndarray):
            return True
        shown = axis_order(layer, self._viewer.dims)[-2:]
        return bool(layer.data.shape[shown[0]] * layer.data.shape[shown[1]] > _PREVIEW_PIXELS)

    def region(self, preview: bool = False) -> Region:
        """What a run or a preview solves. Raises if the current slice is asked for in vain."""
        region = self.nearest_region(preview)
        whole = Region.whole(region.layer, 0, ()).shape
        if not preview and any(
            whole[axis] > 1 and not 0 <= index < whole[axis] for axis, index in region.sliders
        ):
            raise ValueError(
                f"“{region.layer.name}” has no slice where the sliders stand. Move them until it "
                "shows, or change “Work on”."
            )
        return region

    def nearest_region(self, preview: bool = False) -> Region:
        """The same, but sliders that stand beyond the layer select its first or last slice."""
        layer, dims = self.layer.value, self._viewer.dims
        if layer is None:
            raise ValueError(
                f"There is no layer for “{self.layer.label}”. Open one, or try File > Open Sample."
            )
        self.refresh()
        region = self._whole(layer)
        order, factors = axis_order(layer, dims), level_factors(layer, region.level)
        shown = order[-2:]
        sliced = order[:-2] if dims.ndisplay == 2 else region.batch_axes
        position = slider_position(layer, dims, sliced)
        point = {axis: slice_index(layer, region.level, axis, at) for axis, at in position.items()}
        region = self._with_channels(region)
        stepped = [a for a in region.batch_axes if a != region.chosen_axis]
        frame = region.cropped({axis: (point[axis], point[axis] + 1) for axis in stepped})
        if preview or self.scope.value in ("slice", "volume"):
            time = self.linked_axis if self._automatic.spec.produces == "image" else None
            if time is not None:
                stepped.remove(time)
                around = point[time] - _PREVIEW_FRAMES, point[time] + _PREVIEW_FRAMES + 1
                frame = frame.across(time).cropped({time: around})
            region = replace(frame, sliders=tuple((a, round(position[a])) for a in stepped))
        else:
            in_view = [frame.box[a] if a in stepped else slice(None) for a in range(layer.ndim)]
            region = replace(region, in_view=tuple(in_view))
        if not preview or dims.ndisplay == 3:
            return region
        limits = {
            axis: (point[axis] - _PREVIEW_DEPTH, point[axis] + _PREVIEW_DEPTH + 1)
            for axis in region.solved_axes
            if axis not in shown
        }
        if self.previews_visible_part():
            zoom = level_factors(layer, layer.data_level) / factors
            corners = (layer.corner_pixels + np.array([[0], [1]])) * zoom
            half = _PREVIEW_PIXELS**0.5 / 2
            for axis in shown:
                low, high = corners[:, axis]
                limits[axis] = (
                    max(low, (low + high) / 2 - half),
                    min(high, (low + high) / 2 + half),
                )
        return region.cropped(limits)

    def _with_channels(self, region: Region) -> Region:
        """Labels of one channel, or of all together, are one image that shows on every channel."""
        choice, axis = self.channel.value, region.calibration.axes.find("C")
        if choice in (None, "each"):
            return region
        makes_labels = self._automatic.spec.produces == "labels"
        region = replace(region, chosen_axis=axis, spans_channels=makes_labels)
        if choice != "together":
            return region.cropped({axis: (choice, choice + 1)})
        return StackedChannels.along(region, axis) if makes_labels else region

    @property
    def typed_spacing(self) -> tuple[float, ...] | None:
        """The spacing, if it is not the one that was filled in."""
        spacing = tuple(1.0 if step is None else step for step in self._panel.value("spacing"))
        return None if spacing == self._filled else spacing

    def laid_out(self, settings: Settings) -> Settings:
        """The settings, with what these fields say of the axes of `region`."""
        loaded = self.loaded or self._automatic
        spacing = {"spacing": loaded.parameters.get("spacing")} if not self.planar else {}
        if self.layer.value is None:
            keys = {name: getattr(loaded, name) for name in ("scope", "finest_spacing")}
            keys |= {"parameters": {}, "separate_channels": loaded.separate_channels}
            keys["across_time"] = loaded.across_time
        else:
            region = self.nearest_region()
            keys, choice = self._axis_keys(region), self.channel.value
            keys["separate_channels"] = loaded.separate_channels
            keys["across_time"] = self.linked_axis is not None and "time_axis" in settings.spec
            if choice is not None:
                keys |= self._channel_keys(region, keys["parameters"])
            if spacing and (self.typed_spacing or spacing["spacing"] is not None):
                spacing = {"spacing": self.typed_spacing or self._filled}
        keys["parameters"] = {**settings.parameters, **keys["parameters"], **spacing}
        return replace(settings, **keys)

    def _channel_keys(self, region: Region, by_hand: dict[str, Any]) -> dict[str, Any]:
        choice, axis, held = self.channel.value, region.calibration.axes.find("C"), region.channel
        is_labelled = self._automatic.spec.produces == "labels"
        number = held.number if held and (choice != "each" or is_labelled) else None
        if by_hand and (number is not None or choice == "together"):
            shift = number is not None  # the channel's axis is gone by the time these count
            batch = [a - (shift and a > axis) for a in by_hand["batch_axes"] if a != axis]
            by_hand = {"batch_axes": batch}
        separate = choice == "each" and number is None
        return {"channel": number, "separate_channels": separate, "parameters": by_hand}

    def for_files(self, settings: Settings) -> Settings:
        """The settings, with the corrections that other files need as this layer's did."""
        loaded = self.loaded or self._automatic
        keys = {name: getattr(loaded, name) for name in ("axes", "voxel_size", "dtype")}
        if self.channel.value is None:
            own = self._own_channel()
            keys["channel"] = loaded.channel if own is None else own
        if loaded.across_time and len(self.frames) < 2 and self.can_link():
            keys["across_time"] = True  # this layer has one frame, and the files may have more
        if self.further():
            keys |= {"channel": None, "separate_channels": False}
        by_hand = {n: x for n, x in loaded.parameters.items() if n in _AXES_BY_HAND}
        parameters = {**by_hand, **settings.parameters}
        if (layer := self.layer.value) is not None:
            used = self.calibration()
            filed = stated_by_file(layer)[0] or calibration_of(layer)
            if any(new not in (old, "Q") for old, new in zip(filed.axes, used.axes, strict=True)):
                keys["axes"] = used.axes + ("S" if getattr(layer, "rgb", False) else "")
            solved = self._solved_axes(layer, used)
            axes = [a for a in range(layer.ndim) if a in solved or used.axes[a] in "YX"]
            sizes, stated = (
                [each.micrometres(a) or np.nan for a in axes] for each in (used, filed)
            )
            if np.isfinite(sizes).all() and not np.allclose(sizes, stated, _SAME_VOXEL, 0):
                keys["voxel_size"] = sizes
            elif not np.allclose(used.spacing(solved), filed.spacing(solved), _SAME_VOXEL, 0):
                parameters.setdefault("spacing", self._filled)
            if "batch_axes" in settings.parameters and (axis := self._cut_axis()) is not None:
                batch = parameters["batch_axes"]
                parameters["batch_axes"] = [a - (a > axis) for a in batch if a != axis]
        return replace(settings, parameters=parameters, **keys)

    def held_channel(self) -> int | None:
        """The one channel of its file that is solved, if it is only one."""
        if isinstance(self.channel.value, int):
            return self.channel.value
        return held_channel(self.layer.value, self._viewer.layers)

    def _own_channel(self) -> int | None:
        """Which channel of its file the layer is, if the file's channels are separate layers."""
        layer = self.layer.value
        return None if layer is None else channel_number(layer, self._viewer.layers)

    def _cut_axis(self) -> int | None:
        """The axis that a result of one channel keeps in the viewer, and loses in a pipeline."""
        axis = self.calibration().axes.find("C")
        is_cut = held_channel(self.layer.value, self._viewer.layers) is not None
        return axis if axis >= 0 and is_cut else None

    def _further_differences(self) -> list[str]:
        layers, everything = [self.layer.value, *self.further()], self._viewer.layers
        numbers = [channel_number(layer, everything) for layer in layers]
        is_whole = numbers == list(range(channel_count(layers[0])))
        if len(layers) == 1 or (is_whole and layers == channel_layers(layers[0], everything)):
            return []
        names = ", ".join(f"“{layer.name}”" for layer in layers)
        return [
            f"A pipeline cannot join the layers {names}. The step takes all channels of its input, "
            "which has to hold just these, in their order."
        ]

    def differences_from_files(self) -> list[str]:
        """Sentences on how a folder run would differ from Run on this layer."""
        if self.layer.value is None:
            return []
        found, loaded = self._further_differences(), self.loaded or self._automatic
        if (scope := self.scope.value) in ("slice", "volume"):
            found.append(f"Every {scope} of each file is solved, and not only the current one.")
        if self.level.value:
            found.append("Files are solved at full resolution, and not at this level.")
        unused = [name for name in _AXES_BY_HAND if name in loaded.parameters]
        held = held_channel(self.layer.value, self._viewer.layers)
        is_overruled = self.channel.value is not None or self._own_channel() is not None
        if loaded.channel not in (None, held) and not is_overruled:
            unused.append("channel")
        if unused:
            found.append(f"The loaded {' and '.join(unused)} applies to files, and not to Run.")
        return found
