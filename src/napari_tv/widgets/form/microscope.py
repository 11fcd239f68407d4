"""The fields that describe a microscope, in the units that are printed on it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...image.calibration import Calibration
from ...workflow.psf_description import PER_CHANNEL
from .choices import Choice
from .numbers import Number, NumberList, Numbers
from .panel import Panel
from .source import Source

_KINDS = {"Widefield": "widefield", "Confocal": "confocal", "Light-sheet": "light-sheet"}
_IMMERSIONS = {
    "Oil (1.515)": 1.515,
    "Glycerol (1.47)": 1.47,
    "Silicone (1.406)": 1.406,
    "Water (1.333)": 1.333,
    "Air (1.0)": 1.0,
    "Other": "other",
}
_COMMON = ("microscope", "na", "immersion", "wavelength", "voxel_size", "sample_index")
#: Those that describe the instrument, as opposed to the image.
MICROSCOPE_FIELDS = (
    *("microscope", "na", "immersion", "refractive_index", "wavelength", "excitation"),
    *("pinhole", "sheet_thickness", "sample_index", "depth"),
)
_LIGHT = (200, 2000)  # nm; from deep ultraviolet to infrared
_LARGEST_PIXEL = 20  # µm; a camera's own pixel, without magnification
_NM = 1000  # in a µm


class MicroscopeFields:
    def __init__(self, panel: Panel, source: Source) -> None:
        self._panel, self._source = panel, source
        self._from_layer: tuple[float | None, ...] = ()
        add = panel.add
        add("microscope", "Microscope", Choice(_KINDS), "For a spinning disc, choose confocal.")
        add(
            "na",
            "NA",
            Number(empty="such as 1.4"),
            "The numerical aperture, printed on the objective after its magnification: 63×/1.4.",
        )
        add("immersion", "Immersion", Choice(_IMMERSIONS), "What lies in front of the objective.")
        add("refractive_index", "Its index", Number(empty=""), "The immersion's refractive index.")
        add(
            "wavelength",
            "Emission (nm)",
            NumberList("such as 520"),
            "DAPI 461, GFP 510, Alexa 488 520, mCherry 610, Cy5 670. For a layer with several "
            "channels, one for each, with spaces between.",
        )
        add(
            "excitation",
            "Laser (nm)",
            NumberList("as the emission"),
            "The exciting wavelength, or one for each channel.",
        )
        add("pinhole", "Pinhole (AU)", Number(1, "1"), "Its diameter in Airy units.")
        add(
            "sheet_thickness",
            "Sheet (µm)",
            Number(empty="such as 3"),
            "The light sheet's thickness, as a full width at half maximum.",
        )
        add(
            "voxel_size",
            "Voxel (µm)",
            Numbers(empty=""),
            "The step between slices, then the pixel's height and width in the sample. Filled in "
            "from the layer; a scale without a unit is read as µm.",
        )
        panel.add_advanced(
            "sample_index",
            "Sample's index",
            Number(empty="as the immersion"),
            "The refractive index around the sample: about 1.34 for living cells, 1.45 for "
            "glycerol mountants.",
        )
        panel.add_advanced(
            "depth",
            "Depth (µm)",
            Number(empty="0"),
            "How far beyond the coverslip the sample lies. Negative if later slices are nearer to "
            "the coverslip.",
        )

    @property
    def begun(self) -> bool:
        """Whether anything has been typed that only a microscope needs."""
        return any(self._panel.fields[name].box.text() for name in ("na", "wavelength"))

    def layer_voxel(self) -> tuple[float | None, ...]:
        """In µm, at the finest level; None where the layer does not say, or is no micrograph."""
        if self._source.layer.value is None:
            return (None, None)
        known, solved = self._source.stated_calibration(), self._source.nearest_region().solved_axes
        scaled = known.scale[solved[-1]] != 1

        def micrometres(axis: int) -> float | None:
            size = known.micrometres(axis)
            size = known.scale[axis] if scaled and not known.units[axis] else size
            return size and float(f"{size:.6g}")

        voxel = tuple(map(micrometres, solved))
        return voxel if (voxel[-1] or np.inf) <= _LARGEST_PIXEL else (None,) * len(voxel)

    def refresh(self, shown: bool) -> None:
        panel, kind = self._panel, self._panel.value("microscope")
        panel.show_only(shown, *_COMMON)
        panel.show_only(shown and panel.value("immersion") == "other", "refractive_index")
        panel.show_only(shown and kind == "confocal", "excitation", "pinhole")
        panel.show_only(shown and kind == "light-sheet", "sheet_thickness")
        panel.show_only(shown and bool(panel.fields["sample_index"].box.text()), "depth")
        field, voxel = panel.fields["voxel_size"], self.layer_voxel()
        if any((*voxel, *self._from_layer)) and voxel != self._from_layer:
            field.value = voxel
        field.keep_last(len(voxel), "")  # otherwise what the user typed stays
        self._from_layer = voxel
        for part, name in zip(field.parts, "zyx"[-len(voxel) :], strict=False):
            part.set_empty(name)
        self._source.refresh()  # the voxel size is also the spacing

    def reset(self) -> None:
        self._panel.fields["voxel_size"].value = self._from_layer

    def amend(self, known: Calibration, solved: tuple[int, ...]) -> Calibration:
        """A layer's calibration, with the voxel size of these fields along the solved axes."""
        try:
            voxel = self._panel.applying("voxel_size").get("voxel_size", ())
        except ValueError:
            return known  # Run will say what is wrong
        if len(voxel) != len(solved) or not all(step and 0 < step < np.inf for step in voxel):
            return known
        scale, units = list(known.scale), list(known.units)
        for axis, step in zip(solved, voxel, strict=True):
            scale[axis], units[axis] = step, "micrometer"
        return replace(known, scale=scale, units=units)

    def require_voxel(self) -> None:
        voxel = self._panel.value("voxel_size")
        if not all(step is not None and 0 < step < np.inf for step in voxel):
            depth = "the step between slices, then " if len(voxel) == 3 else ""
            raise ValueError(
                f"Fill in “Voxel (µm)”: {depth}the pixel's height and width, which are the "
                "camera's pixel ÷ the magnification."
            )

    def description(self) -> dict[str, Any]:
        """The arguments of `microscope_psf`, but for the voxel size, which is each image's own."""
        panel = self._panel
        asked = panel.applying("na", "refractive_index", "wavelength", "sheet_thickness")
        empty = [f"“{panel.fields[name].label}”" for name, x in asked.items() if x is None]
        if empty and None in panel.value("voxel_size"):
            empty.append("“Voxel (µm)”")
        if empty:
            raise ValueError(f"Fill in {' and '.join(empty)}, or choose another “Blur”.")
        kind, index = panel.value("microscope"), asked.get("refractive_index")
        index = panel.value("immersion") if index is None else index
        if asked["na"] >= index:
            raise ValueError(
                f"An NA of {asked['na']:g} needs an immersion whose index is above that, and this "
                f"one has {index:g}. Check “NA” and “Immersion”."
            )
        shared = {"na": asked["na"], "refractive_index": index, "kind": kind}
        more = panel.applying("pinhole", "sheet_thickness", "sample_index", "depth")
        return shared | more | self._wavelengths()

    def field_values(self, description: Mapping[str, Any]) -> dict[str, Any]:
        """The fields that show a `description`."""
        values = {"microscope": description.get("kind", "widefield"), **description}
        index = values["refractive_index"]
        values = {"immersion": index if index in _IMMERSIONS.values() else "other", **values}
        for name in values.keys() & PER_CHANNEL:
            values[name] = np.round(np.multiply(values[name], _NM), 6).tolist()
        return {name: value for name, value in values.items() if name != "spacing"}

    def _wavelengths(self) -> dict[str, Any]:
        """In µm: one for all channels, or a list."""
        typed = self._panel.applying(*PER_CHANNEL)
        lists = {name: np.atleast_1d(x) for name, x in typed.items() if x is not None}
        count = max(map(len, lists.values()))
        for name, values in lists.items():
            label = self._panel.fields[name].label
            if not all(_LIGHT[0] <= value <= _LIGHT[1] for value in values):
                raise ValueError(f"“{label}” takes nanometres, such as 520, or 461 520 610.")
            if len(values) not in (1, count):
                raise ValueError(f"“{label}” needs one wavelength, or {count}, one a channel.")
        return {name: (values / _NM).squeeze().tolist() for name, values in lists.items()}


def describe_microscope(description: Mapping[str, Any]) -> str:
    """A sentence on what the PSF models, for the user to check against the objective."""
    na, index = description["na"], description["refractive_index"]
    colours = " / ".join(f"{each * _NM:g}" for each in np.atleast_1d(description["wavelength"]))
    kind = description.get("kind", "widefield").capitalize()
    said = f"{kind} PSF for NA {na:g}, index {index:g}, {colours} nm."
    if na < 1 and index == _IMMERSIONS["Oil (1.515)"]:
        return f"Check “Immersion”: an NA under 1 is rarely for oil. {said}"
    return said
