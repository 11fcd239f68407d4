"""A pipeline in words: a line for each step, and a paragraph for a paper's methods."""

from collections.abc import Mapping
from typing import Any

from .. import __version__
from .pipeline import SOURCE, Pipeline, PipelineStep
from .settings import Settings

_SHORT = {
    "denoise": "Denoise",
    "deconvolve": "Deconvolve",
    "segment": "Segment",
    "balloon": "Find objects in",
    "curvature_flow": "Smooth the outlines of",
    "measure": "Measure",
}
_METHODS = {
    "denoise": "{input} was denoised by total-variation minimisation",
    "deconvolve": "{input} was deconvolved with total-variation regularisation",
    "segment": "{input} was segmented into classes by minimising a Potts energy",
    "balloon": "objects were found in {input} and outlined with active balloons",
    "curvature_flow": "the outlines in {input} were smoothed by mean curvature flow",
    "measure": "the objects in {input} were measured",
}
_PSFS = {
    "microscope": "computed from the optics",
    "gaussian": "taken as Gaussian",
    "beads": "measured on beads",
    "mtf": "computed from a transfer function",
}
_SCOPES = {"slices": "slice by slice", "volumes": "in 3D"}
_LONGEST_LIST = 8  # values; a longer one is a table, which the settings file holds


def step_lines(pipeline: Pipeline) -> list[str]:
    """Such as "2. nuclei: Find objects in channel 0 of “denoise” (diameter 20)"."""
    lines = []
    for number, step in enumerate(pipeline.steps, 1):
        task = step.settings.task
        name = "" if step.name == task else f"{step.name}: "
        details = _bracketed([*_details(step), *_fixed(step.settings)])
        lines.append(f"{number}. {name}{_SHORT[task]} {_input(step, '“{}”')}{details}")
    return lines


def methods_text(pipeline: Pipeline) -> str:
    sentences = [f"Images were processed with napari-tv {__version__}."]
    for step in pipeline.steps:
        settings = step.settings
        text = _METHODS[settings.task].format(input=_input(step, "the result “{}”"))
        fixed = [] if settings.task == "measure" else _fixed(settings)
        text = ", ".join([text, *_details(step)]) + _bracketed(fixed)
        if any(step.name in other.needs for other in pipeline.steps):
            text += f", giving “{step.name}”"
        sentences.append(f"{text[0].upper()}{text[1:]}.")
        if settings.task == "measure":
            sentences += _filters(settings.parameters)
    for origin in dict.fromkeys(step.image or SOURCE for step in pipeline.tabled_steps()):
        where = "the original pixels" if origin == SOURCE else f"the result “{origin}”"
        sentences.append(f"Intensities were measured on {where}.")
    sentences.append("All other settings had their defaults, or were estimated from each image.")
    return " ".join(sentences)


def _input(step: PipelineStep, result: str) -> str:
    whole = "each image" if step.input == SOURCE else result.format(step.input)
    channel = step.settings.channel
    return whole if channel is None else f"channel {channel} of {whole}"


def _details(step: PipelineStep) -> list[str]:
    settings, found = step.settings, []
    if settings.scope:
        found.append(_SCOPES[settings.scope])
    if settings.separate_channels:
        found.append("each channel by itself")
    if settings.across_time or "time_axis" in settings.parameters:
        is_image = settings.spec.produces == "image"
        found.append("across space and time" if is_image else "following each object through time")
    if step.seeds:
        found.append(f"growing one from each object of “{step.seeds}”")
    if "learned" in settings.parameters:
        found.append("with a model learned from drawn examples")
    for kind in (settings.psf or {}).keys() & _PSFS:
        found.append(f"with a point-spread function {_PSFS[kind]}")
    return found


def _fixed(settings: Settings) -> list[str]:
    values = {name: x for name, x in settings.parameters.items() if name != "learned"}
    for kind, arguments in (settings.psf or {}).items():
        values |= {} if kind == "beads" else {f"PSF {n}": x for n, x in arguments.items()}
    if settings.voxel_size:
        values["voxel size in µm"] = settings.voxel_size
    return [f"{name.replace('_', ' ')} {_value(value)}" for name, value in values.items()]


def _value(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, list | tuple) and len(value) <= _LONGEST_LIST:
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, list | tuple | Mapping):
        return "as in the settings"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _bracketed(parts: list[str]) -> str:
    return f" ({'; '.join(parts)})" if parts else ""


def _filters(parameters: Mapping[str, Any]) -> list[str]:
    unit, dropped = parameters.get("size_unit", "in the image's units"), []
    channel = f"in channel {parameters.get('intensity_channel', 0)}"
    for end, side in (("min", "below"), ("max", "above")):
        if f"{end}_size" in parameters:
            dropped.append(f"a size {side} {parameters[f'{end}_size']:g} {unit}")
        if f"{end}_intensity" in parameters:
            dropped.append(f"a mean {side} {parameters[f'{end}_intensity']:g} {channel}")
    found = [f"Objects with {', or '.join(dropped)} were excluded."] if dropped else []
    if border := parameters.get("exclude_border"):
        edge = "the image's sides" if border == "sides" else "the image's border"
        found.append(f"Objects touching {edge} were excluded.")
    return found
