"""The settings behind the stored runs on files, and how recorders and tests describe things."""

import dataclasses
import inspect
import json
from pathlib import Path

import numpy as np
import tifffile

from napari_tv import files

#: The releases that run on files.
RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/runs.json"))

_TV = {"weight": 9, "tol": 0.01}
_DEBLUR = {"weight": 1, "regularizer": "huber", "delta": 4, "fidelity": "l2", "tol": 0.05}
_DEBLUR |= {"background": 0, "non_negative": True}
_PHOTONS = {"fidelity": "poisson", "gain": 2, "offset": 5, "weight": 0.3, "tol": 0.02}
_CLASSES = {"prototypes": [40, 160], "weight": 2000}
_OPTICS = {"na": 1.2, "refractive_index": 1.33}


def _denoise(parameters=(), **others):
    return {"task": "denoise", "parameters": _TV | dict(parameters), **others}


def _deconvolve(**psf):
    return {"task": "deconvolve", "parameters": _DEBLUR, "psf": psf}


#: Settings that leave nothing to be chosen. name: (input files, arguments of `Settings`)
FIXED = {
    "formats": (
        ["stack.tif", "channels.ome.tif", "plain.tif", "photo.png", "store.zarr", "movie.tif"],
        _denoise(),
    ),
    "channel-names": (["channels.tif"], _denoise({"couple_channels": False})),
    "channel": (["channels.tif"], _denoise(channel=1)),
    "axes": (["stack.tif"], _denoise(axes="TYX")),
    "slices": (["stack.tif"], _denoise(scope="slices")),
    "volumes": (["pages.tif"], _denoise(scope="volumes")),
    "voxel-size": (["pages.tif"], _denoise(voxel_size=[0.4, 0.2, 0.2])),
    "dtype": (["plane.tif", "photo.png"], _denoise(dtype="input")),
    "finest-spacing": (["stack.tif"], _denoise(finest_spacing=0.5)),
    "batch-axes": (["stack.tif"], _denoise({"batch_axes": [1]})),
    "channel-axis": (["pages.tif"], _denoise({"channel_axis": 0})),
    "spacing": (["stack.tif"], _denoise({"spacing": [1, 2, 1]})),
    "photons": (["plane.tif"], _denoise(_PHOTONS)),
    "gaussian": (["plane.tif"], _deconvolve(gaussian={"sigma": 1.2})),
    "gaussian-um": (["stack.tif"], _deconvolve(gaussian={"sigma_um": [0.2, 0.1, 0.1]})),
    "microscope": (
        ["channels.tif"],
        _deconvolve(microscope=_OPTICS | {"wavelength": [0.46, 0.62]}),
    ),
    "mtf": (["plane.tif"], _deconvolve(mtf={"preset": "spot5", "size": 9})),
    "beads": (["plane.tif"], _deconvolve(beads={"path": "raw/beads.tif"})),
    "classes": (["plane.tif", "movie.tif"], {"task": "segment", "parameters": _CLASSES}),
    "flow": (["labels.tif"], {"task": "curvature_flow", "parameters": {"time": 4}}),
    "flow-default": (["labels.tif"], {"task": "curvature_flow", "finest_spacing": 0.5}),
}
#: Settings with which a later release may choose better.
AUTOMATIC = {
    "denoise": (["plane.tif"], {"task": "denoise"}),
    "deconvolve": (["plane.tif"], {"task": "deconvolve", "psf": {"gaussian": {"sigma": 1}}}),
    "segment": (["plane.tif"], {"task": "segment"}),
    "objects": (["channels.tif"], {"task": "segment", "parameters": {"split": True}}),
    "balloon": (["plane.tif", "stack.tif"], {"task": "balloon"}),
    "balloon-channel": (["channels.tif"], {"task": "balloon", "channel": 1}),
}


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def write(path, content):
    path.write_text(json.dumps(content) + "\n", encoding="utf-8")


def plain(value):
    """The value as it comes back from JSON."""
    return json.loads(json.dumps(value, default=lambda array: np.asarray(array).tolist()))


def settings_as_data(settings):
    """The attributes that 326f7ec documents. A bead file counts by its name, since folders move."""
    names = ("task", "parameters", "psf", "scope", "channel", "axes", "voxel_size", "dtype")
    data = plain({name: getattr(settings, name) for name in (*names, "finest_spacing")})
    if beads := (data["psf"] or {}).get("beads"):
        beads["path"] = Path(beads["path"]).name
    return data


def image_as_data(path):
    """All that a result TIFF holds, other than its pixels and settings."""
    image = files.read_image(path)
    names = ("axes", "scale", "units", "translate", "format")
    data = {name: getattr(image.calibration, name) for name in names}
    data["channels"] = [
        [each.name, list(each.lut[255::256])] for each in image.calibration.channels
    ]
    return plain(data | {"shape": image.data.shape, "dtype": image.data.dtype.name})


def assert_same_pixels(now, then, tol):
    """Two restorations, each within `tol` of the minimiser; or labels, if `tol` is None."""
    assert now.shape == then.shape
    difference = np.subtract(now, then, dtype=float)
    if tol is None:
        assert np.mean(difference != 0) < 0.005
    elif then.dtype.kind == "f":
        assert np.sqrt(np.mean(difference**2)) <= 4 * tol
    else:  # a value that lies near a half may be rounded the other way
        assert np.abs(difference).max() <= 1
        assert np.mean(difference != 0) <= 8 * tol


def assert_same_results(out, release, name):
    """The folder `out` holds what the release made in its run of this name."""
    run = read(release / "runs.json")[name]
    for result, then in run["results"].items():
        now = image_as_data(out / result)
        assert now == then, (name, result)
        if run["fixed"]:
            stored = tifffile.imread(release / "runs" / name / result)
            assert_same_pixels(tifffile.imread(out / result), stored, run["tol"])


def _arguments(function):
    arguments = inspect.signature(function).parameters.values()
    return [[a.name, a.kind.name, a.default is not a.empty] for a in arguments]


def module_interface(module):
    """Each public name's arguments and, for a class, its fields, properties and methods."""
    described = {}
    for name in module.__all__:
        member = getattr(module, name)
        described[name] = entry = {"arguments": _arguments(member)}
        if not inspect.isclass(member):
            continue
        own = {n: getattr(member, n) for n in dir(member) if n[0] != "_" and not hasattr((), n)}
        entry["methods"] = {n: _arguments(x) for n, x in own.items() if inspect.isroutine(x)}
        fields = dataclasses.fields(member) if dataclasses.is_dataclass(member) else ()
        entry["attributes"] = sorted({*own, *(field.name for field in fields)})
        entry["unpacks_to"] = list(getattr(member, "_fields", ()))
    return described


def _assert_same_calls_work(now, then, name):
    placed = [[a for a, kind, _ in each if kind != "KEYWORD_ONLY"] for each in (then, now)]
    assert placed[1][: len(placed[0])] == placed[0], name
    assert {a for a, _, _ in then} <= {a for a, _, _ in now}, name
    required = [{a for a, _, optional in each if not optional} for each in (then, now)]
    assert required[1] <= required[0], name


def assert_interface_remains(module, released):
    current = module_interface(module)
    assert released.keys() <= current.keys()
    for name, then in released.items():
        now = current[name]
        _assert_same_calls_work(now["arguments"], then["arguments"], name)
        assert set(then.get("attributes", ())) <= set(now.get("attributes", ())), name
        for method, arguments in then.get("methods", {}).items():
            _assert_same_calls_work(now["methods"][method], arguments, f"{name}.{method}")
        if then.get("unpacks_to"):  # one more field would break `a, b, c = ...`
            assert now["unpacks_to"] == then["unpacks_to"], name
