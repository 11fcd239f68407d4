"""The fields with which a user shows what to find: examples, background, an earlier model."""

from collections.abc import Iterator
from typing import Any
from weakref import WeakSet

import numpy as np
from napari.layers import Labels, Shapes

from ..layers.classes import learned_in
from ..layers.clicks import until_release
from ..layers.lineage import image_key, root_layer
from ..layers.painting import add_paint_layer
from ..layers.seeds import SEED_LAYERS
from .choices import LayerChoice

_OPACITY = 0.5  # the object shows through its example
_DRAW = (
    "Outline about five whole objects: click round each, and double-click to close it. "
    "Then press Run."
)
_MARK = "Paint strokes on what is no object, above all where the result was wrong. Then press Run."
_KEEP = "Click each object that is outlined well, to keep it as an example. Then press Run."


class ExampleFields:
    """Adds its fields to a dock."""

    def __init__(self, dock: Any) -> None:
        self._dock = dock
        self._picked_from: Any = None
        #: The layers that the buttons have added.
        self.drawn: WeakSet[Any] = WeakSet()
        self._image: Any = None  # which they were drawn on
        dock.add(
            "examples",
            "Examples",
            LayerChoice((Labels, Shapes), "(none)"),
            "About five whole objects, from which all the others are found. Use this for cells in "
            "transmitted light, for tissue, and whenever the result without it is wrong.",
        )
        dock.add(
            "background",
            "Background",
            LayerChoice(SEED_LAYERS, "(none)"),
            "Strokes on what is no object. They are optional, and correct false finds.",
        )
        dock.add(
            "learned",
            "Learned in",
            LayerChoice(Labels, "(none)"),
            "A result that came from examples, on any image. What it has learned is used here, "
            "and new examples add to it.",
        )
        self.draw_button = dock.add_button("Draw examples", self._draw, _DRAW)
        self.mark_button = dock.add_button("Mark background", self._mark, _MARK)

    @property
    def layers(self) -> list[Any]:
        return [x for x in self._dock.values("examples", "background").values() if x is not None]

    def model(self) -> dict[str, Any] | None:
        """What was learned in the chosen result."""
        if (layer := self._dock.applying("learned").get("learned")) is None:
            return None
        if (learned := learned_in(layer, "balloon")) is None:
            raise ValueError(
                f"“{layer.name}” did not come from examples. Choose a result that did."
            )
        return learned

    def refresh(self, offered: bool) -> None:
        dock = self._dock
        drawn = dock.value("examples") is not None
        known = any(learned_in(layer, "balloon") for layer in dock.viewer.layers)
        dock.show_only(offered, "examples")
        dock.show_only(offered and (known or dock.value("learned") is not None), "learned")
        teaching = offered and (drawn or bool(dock.value("learned") or dock.value("background")))
        dock.show_only(teaching, "background")
        self.draw_button.setVisible(offered)
        self.mark_button.setVisible(teaching)

    def leave_with_their_image(self) -> None:
        """Outlines fit the image that they were drawn on. Another gets what they have taught."""
        dock, image = self._dock, self._image_key()
        if image in (None, self._image) or not any(x in self.drawn for x in self.layers):
            return
        dock.set(examples=None, background=None)
        if (last := dock.results.main) is not None and learned_in(last, "balloon"):
            dock.set(learned=last)
            dock.set_status(f"Run will apply what was learned in “{last.name}” to this image.")

    def _image_key(self) -> Any:
        layer = self._dock.source.layer.value
        root = None if layer is None else root_layer(layer)
        return None if root is None else image_key(root, self._dock.viewer.layers)

    def _layer_for(self, name: str) -> Any:
        """The field's Labels layer, or a new one."""
        dock = self._dock
        if not isinstance(layer := dock.value(name), Labels):
            region = dock.source.nearest_region()
            layer = add_paint_layer(dock.viewer, region, f"{region.layer.name} {name}")
            layer.opacity, self._image = _OPACITY, self._image_key()
            self.drawn.add(layer)
            dock.set(**{name: layer})
        dock.viewer.layers.selection.active, layer.visible = layer, True
        return layer

    def _start(self, name: str, hint: str) -> Any:
        self.stop_picking()
        try:
            layer = self._layer_for(name)
        except (ValueError, MemoryError) as error:
            self._dock.explain(error)
            return None
        self._dock.set_status(hint)
        return layer

    def _draw(self) -> None:
        if (layer := self._start("examples", _DRAW)) is not None:
            if not layer.data.any():  # later examples correct a result, which has to stay in view
                self._dock.results.put_away()
            layer.mode, layer.selected_label = "polygon", int(layer.data.max()) + 1
            layer.events.paint.connect(_next_label)

    def _mark(self) -> None:
        if (layer := self._start("background", _MARK)) is not None:
            layer.mode = "paint"

    def pick_from(self, result: Any) -> None:
        """Have each click on an object of this layer copy it to the examples."""
        if (layer := self._start("examples", _KEEP)) is not None:
            layer.mode, self._picked_from = "pan_zoom", result
            layer.mouse_drag_callbacks.append(self._pressed)

    def stop_picking(self) -> None:
        self._picked_from = None
        for layer in self._dock.viewer.layers:
            if self._pressed in layer.mouse_drag_callbacks:
                layer.mouse_drag_callbacks.remove(self._pressed)

    def _pressed(self, layer: Any, event: Any) -> Iterator[None]:
        is_ours = event.button == 1 and layer.mode == "pan_zoom"
        is_click = yield from until_release(event)
        if is_ours and is_click and self._picked_from is not None:
            self.keep(event.position)

    def keep(self, position: Any) -> None:
        """Copy the object at this place in the world."""
        result, examples = self._picked_from, self._dock.value("examples")
        pixel = np.rint(result.world_to_data(position)).astype(int)
        if not ((pixel >= 0) & (pixel < result.data.shape)).all() or not result.data[*pixel]:
            return
        solved = self._dock.solved.solved_axes
        box = [slice(None) if axis in solved else slice(n, n + 1) for axis, n in enumerate(pixel)]
        places = list(np.nonzero(np.asarray(result.data[*box]) == result.data[*pixel]))
        here = np.rint(examples.world_to_data(position)).astype(int)
        for axis in set(range(result.ndim)) - set(solved):
            places[axis] = places[axis] + here[axis]
        if not examples.data[*here]:
            examples.data_setitem(tuple(places), int(examples.data.max()) + 1)
        self._dock.set_status(f"Examples so far: {len(np.unique(examples.data)) - 1}. {_KEEP}")


def _next_label(event: Any) -> None:
    """Each polygon gets a label of its own, so that examples may touch."""
    if (layer := event.source).mode == "polygon":
        layer.selected_label = max(layer.selected_label, int(layer.data.max())) + 1
