"""The calls behind the stored fixtures. `record.py` made them with a release; tests repeat them."""

import dataclasses
import inspect
from pathlib import Path

import numpy as np
import yaml

import napari_tv as tv

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))

#: name: (task, names of the positional arrays, options)
CALLS = {
    "denoise": ("denoise", ["image"], {}),
    "denoise_tv": ("denoise", ["image"], {"weight": 9}),
    "denoise_tgv": ("denoise", ["image"], {"regularizer": "tgv", "stabilize": True}),
    "denoise_poisson": ("denoise", ["image"], {"fidelity": "poisson"}),
    "denoise_levels": ("denoise", ["image"], {"levels": 3}),
    "denoise_window": ("denoise", ["image"], {"window": 4}),
    "denoise_colour": ("denoise", ["colour"], {"channel_axis": -1}),
    "denoise_flawed": ("denoise", ["flawed"], {"weight": 9}),
    "deconvolve": ("deconvolve", ["blurred", "psf"], {}),
    "deconvolve_flawed": ("deconvolve", ["flawed", "psf"], {"weight": 9}),
    "posterior_mean": ("posterior_mean", ["image"], {"n_samples": 40}),
    "segment_strokes": ("segment", ["image", "strokes"], {}),
    "segment_classes": ("segment", ["image"], {"n_classes": 2}),
    "solve_labeling": ("solve_labeling", ["costs"], {"weight": 0.2, "penalty": "linear"}),
    "disparity": ("disparity", ["left", "right"], {"disparity_range": (0, 5)}),
    "curvature_flow": ("curvature_flow", ["disc"], {"time": 6}),
    "grow_crystal": ("grow_crystal", ["disc"], {"time": 1}),
    "balloon": ("balloon", ["image", "seeds"], {}),
    "cheeger_sets": ("cheeger_sets", ["disc"], {}),
}
#: The stores' names, and what is passed with `out`.
STORES = {
    "given": {"weight": 4, "tile_shape": 24},
    "automatic": {"regularizer": "huber", "tile_shape": 24},
}

#: Stores of other layouts and models: name: function of the arrays and the path.
ODD_STORES = {
    "five-axes": lambda arrays, out: tv.denoise(
        arrays["image"][:24, :8].reshape(1, 1, 3, 8, 8),
        2,
        out=tv.OmeZarr(out, units=["pixel"] * 5),
        tile_shape=(4, 8, 4),
    ),
    "slices": lambda arrays, out: tv.denoise(
        arrays["colour"][:8, :12].reshape(2, 8, 6, 3),
        2,
        spacing=(3, 1, 1, 1),
        batch_axes=0,
        channel_axis=-1,
        out=out,
    ),
    "blurred": lambda arrays, out: tv.deconvolve(
        arrays["blurred"][:16, :24],
        arrays["psf"],
        regularizer="huber",
        out=out,
        tile_shape=(16, 12),
    ),
    "holed": lambda arrays, out: tv.denoise(holed(arrays), 2, out=out, tile_shape=(8, 96)),
}


def holed(arrays):
    image = arrays["image"].reshape(10, 192)[:8].astype(np.float32)
    image[:, 40:150] = np.nan
    return image


def interface():
    """Public names with their arguments or fields, command ids and sample keys."""
    names = {}
    for name in tv.__all__:
        member = getattr(tv, name)
        if inspect.isfunction(member) or name == "OmeZarr":
            arguments = inspect.signature(member).parameters.values()
            names[name] = [[a.name, a.kind.name, a.default is not a.empty] for a in arguments]
        else:
            fields = dataclasses.fields(member) if dataclasses.is_dataclass(member) else ()
            names[name] = [field.name for field in fields]
    manifest = Path(tv.__file__).with_name("napari.yaml").read_text(encoding="utf-8")
    offers = yaml.safe_load(manifest)["contributions"]
    return {
        "names": names,
        "commands": [command["id"] for command in offers["commands"]],
        "samples": [sample["key"] for sample in offers["sample_data"]],
        "docks": [widget["display_name"] for widget in offers["widgets"]],
    }
