"""The fields that describe a microscope, in the units that are printed on it."""

from typing import Any

import numpy as np

from ..layers.inputs import Call, Input
from ..layers.psfs import ChannelPsfs, Channels
from ..layers.region import Region, level_factors, pixel_sizes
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
_LIGHT = (200, 2000)  # nm; from deep ultraviolet to infrared
_LARGEST_PIXEL = 20  # µm; a camera's own pixel, without magnification
_NM = 1000  # in a µm


class MicroscopeFields:
    def __init__(self, panel: Panel, source: Source) -> None:
        self._panel, self._source = panel, source
        self._from_layer: tuple[float | None, ...] = ()
        self._spaced_for: tuple[Any, ...] = ()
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
        if (layer := self._source.layer.value) is None:
            return (None, None)
        everywhere = pixel_sizes(layer, 0)
        sizes = [everywhere[axis] for axis in self._source.nearest_region().solved_axes]
        scaled = sizes[-1].magnitude != 1

        def micrometres(size: Any) -> float | None:
            if size.is_compatible_with("um"):
                return float(f"{size.to('um').magnitude:.6g}")
            return float(f"{size.magnitude:.6g}") if scaled and str(size.units) == "pixel" else None

        voxel = tuple(map(micrometres, sizes))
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
        if shown:
            self._pass_on_voxel()

    def reset(self) -> None:
        self._panel.fields["voxel_size"].value = self._from_layer

    def _pass_on_voxel(self) -> None:
        """A typed voxel size is also the spacing by which smoothness is measured."""
        try:
            voxel = self._voxel()
        except ValueError:
            return  # Run will say what is wrong
        layer = self._source.layer.value
        key = (layer and layer.unique_id, voxel)
        typed = self._panel.value("voxel_size") != self._from_layer
        if key != self._spaced_for and (typed or self._spaced_for[:1] == key[:1]):
            self._source.spacing.value = [float(f"{step / min(voxel):.6g}") for step in voxel]
        self._spaced_for = key

    def _voxel(self) -> tuple[float, ...]:
        """At the level that is solved."""
        voxel = self._panel.value("voxel_size")
        if not all(step is not None and 0 < step < np.inf for step in voxel):
            raise ValueError(
                f"Fill in “Voxel (µm)”: {'the step between slices, then ' * (len(voxel) == 3)}the "
                "pixel's height and width, which are the camera's pixel ÷ the magnification."
            )
        region = self._source.nearest_region()
        factors = level_factors(region.layer, region.level)[list(region.solved_axes)]
        return tuple((factors * voxel).tolist())

    def psf(self, region: Region) -> tuple[Input, str]:
        """The task's input, and a sentence on what it models."""
        panel = self._panel
        asked = panel.applying("na", "refractive_index", "wavelength", "sheet_thickness")
        empty = [f"“{panel.fields[name].label}”" for name, x in asked.items() if x is None]
        empty += ["“Voxel (µm)”"] * (bool(empty) and None in panel.value("voxel_size"))
        if empty:
            raise ValueError(f"Fill in {' and '.join(empty)}, or choose another “Blur”.")
        kind, index = panel.value("microscope"), asked.get("refractive_index")
        index = panel.value("immersion") if index is None else index
        if asked["na"] >= index:
            raise ValueError(
                f"An NA of {asked['na']:g} needs an immersion whose index is above that, and this "
                f"one has {index:g}. Check “NA” and “Immersion”."
            )
        shared = {"na": asked["na"], "refractive_index": index, "spacing": self._voxel()}
        shared["kind"] = kind
        more = panel.applying("pinhole", "sheet_thickness", "sample_index", "depth")
        shared |= {name: value for name, value in more.items() if value is not None}
        colours = self._colours()
        said = f"{kind.capitalize()} PSF for NA {asked['na']:g}, index {index:g}, "
        if asked["na"] < 1 and index == _IMMERSIONS["Oil (1.515)"]:
            said = f"Check “Immersion”: an NA under 1 is rarely for oil. {said}"
        if len(colours) == 1:
            return Call("microscope_psf", shared | colours[0]), said + _listed(colours)
        if (channels := Channels.of(region, len(colours))) is None:
            raise ValueError(
                f"There are {len(colours)} wavelengths, but no one axis of the layer holds "
                f"{len(colours)} channels. Give one wavelength, or label the channels' axis “c”."
            )
        colours = colours[channels.solved]
        return ChannelPsfs([shared | own for own in colours], channels), said + _listed(colours)

    def _colours(self) -> list[dict[str, float]]:
        """Each channel's wavelengths, in µm."""
        typed = self._panel.applying("wavelength", "excitation")
        lists = {name: np.atleast_1d(x).tolist() for name, x in typed.items() if x is not None}
        count = max(map(len, lists.values()))
        for name, values in lists.items():
            label = self._panel.fields[name].label
            if not all(_LIGHT[0] <= value <= _LIGHT[1] for value in values):
                raise ValueError(f"“{label}” takes nanometres, such as 520, or 461 520 610.")
            if len(values) not in (1, count):
                raise ValueError(f"“{label}” needs one wavelength, or {count}, one a channel.")
        return [
            {name: values[n % len(values)] / _NM for name, values in lists.items()}
            for n in range(count)
        ]


def _listed(colours: list[dict[str, float]]) -> str:
    return " / ".join(f"{own['wavelength'] * _NM:g}" for own in colours) + " nm."
