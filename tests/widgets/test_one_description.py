"""A dock, its copied script and a folder run with its settings all give the same result."""

import itertools

import numpy as np
import pytest
import tifffile
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import ndimage

import napari_tv as tv
from napari_tv import files

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SIDES = {"T": 2, "C": 2, "Z": 6, "Y": 36, "X": 40, "S": 3}
QUICK = {"live": False, "max_num_iter": 20}
#: For each dock: the fields that every run has, and those of each way of setting it.
FIELDS = {
    "Denoise": ({"live": False}, {"tuned": {"strength": 1.7}, "typed": {"weight": 9}}),
    "Deconvolve": (
        {"psf_from": "gaussian", **QUICK},
        {"tuned": {"strength": 0.6}, "typed": {"weight": 0.5}},
    ),
    "Segment": (
        {"live": False, "classes_from": "n_classes"},
        {"tuned": {"split": True}, "typed": {"weight": 300, "n_classes": 3, "model": "grid"}},
    ),
    "Balloon": (
        {},
        {"tuned": {"smoothing": 2}, "typed": {"diameter": 14, "polarity": "bright"}},
    ),
    "Curvature flow": (
        {},
        {"tuned": {"time": 2}, "typed": {"preserve_volume": False, "anisotropy": "square"}},
    ),
}


def write_scene(path, axes, labels, seed):
    """Two balls, which lie elsewhere in each channel and frame; one channel is far dimmer."""
    shape = [SIDES[letter] for letter in axes]
    at = dict(zip(axes, np.indices(shape), strict=True))
    z, shift = 2.5 * (at.get("Z", 2.5) - 2.5), 3 * at.get("C", 0) + at.get("T", 0)
    balls = [
        z**2 + (at["Y"] - y - shift) ** 2 + (at["X"] - x) ** 2 < 49 for y, x in ((10, 10), (22, 28))
    ]
    data = (balls[0] + 2 * balls[1]).astype("u2")
    if not labels:
        blur = [letter in "YX" for letter in axes]
        light = 20 + 150 * ndimage.gaussian_filter(1.0 * (data > 0), blur)
        data = np.random.default_rng(seed).poisson(light) * np.where(at.get("C", 1), 1, 20)
    stated = {"axes": axes, "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2, "PhysicalSizeZ": 0.5}
    path.parent.mkdir()
    tifffile.imwrite(
        path,
        data.astype("u1" if "S" in axes else "u2"),
        photometric="rgb" if "S" in axes else "minisblack",
        metadata=stated,
    )


def folder_result(dock, path):
    dock.files.run_on_folder(path.parent, path.parent / "out")
    dock.wait()
    assert dock.status.text().startswith("1 done"), dock.status.text()
    return tifffile.imread(path.parent / "out" / path.name)


@pytest.mark.parametrize("title", FIELDS)
def test_dock_script_and_folder_agree(title, viewer, open_dock, tmp_path):
    user, numbers = open_dock(title), itertools.count()
    dock, (always, ways) = user.dock, FIELDS[title]
    is_flow = title == "Curvature flow"

    @settings(max_examples=max(settings().max_examples // 4, 1))
    @given(
        axes=st.sampled_from(["YX", "ZYX", "CYX", "TYX", "CZYX", *([] if is_flow else ["YXS"])]),
        applied=st.booleans(),
        way=st.sampled_from(["automatic", "tuned", "typed", "typed after a run"]),
        channel=st.sampled_from(["each", 1, *([] if is_flow else ["together"])]),
        seed=st.integers(0, 99),
    )
    @example("CZYX", False, "tuned", 1, 0)
    @example("CYX", True, "typed after a run", "each", 0)
    @example("CYX", False, "automatic", "each" if is_flow else "together", 0)
    def agree(axes, applied, way, channel, seed):
        viewer.layers.clear()
        user.click(dock.reset_button)
        path = tmp_path / str(next(numbers)) / "a.ome.tif"
        write_scene(path, axes, is_flow, seed)
        dock.set(**always)
        viewer.open(path, plugin="napari")
        if applied:
            user.click(dock.offer.button)
        dock.set(**({"channel": channel} if "C" in axes else {}))
        if way == "typed after a run":
            user.run()
            dock.set(**({"seeds": None} if title == "Balloon" else {}))
        dock.set(**ways.get(way.split()[0], {}))
        assert not dock.differences_from_files()
        layers = user.run()
        assert layers, user.status
        result = np.squeeze(getattr(dock.result, dock.result.main_array))
        assert np.ptp(result) > 0
        np.testing.assert_allclose(user.paste_script()[0].data, layers[0].data, rtol=1e-5)
        np.testing.assert_allclose(folder_result(dock, path), result, rtol=1e-5)

    agree()


@pytest.mark.parametrize("scope", ["slices", "volumes"])
def test_rolled_axes_reach_the_folder(viewer, open_dock, tmp_path, scope):
    write_scene(path := tmp_path / "in" / "a.ome.tif", "TZYX", False, 0)
    viewer.open(path, plugin="napari")
    viewer.dims.order = (2, 0, 1, 3)
    user = open_dock("Denoise", live=False, weight=9, scope=scope)
    (result,) = user.run()
    assert user.dock.result.parameters["batch_axes"] == ((0, 2) if scope == "slices" else (2,))
    np.testing.assert_array_equal(folder_result(user.dock, path), result.data)


def test_where_a_folder_must_differ_the_dock_says_so_first(viewer, open_dock, tmp_path):
    write_scene(path := tmp_path / "in" / "a.ome.tif", "TYX", False, 0)
    viewer.open(path, plugin="napari")
    holes = viewer.add_labels(np.zeros((2, 36, 40), int))
    user = open_dock("Denoise", live=False, scope="slice", mask=holes, weight=9)
    user.dock.files.run_on_folder(path.parent, tmp_path / "out")
    for _ in ("before", "after"):
        assert "not only the current one" in user.status
        assert "“Fill in”" in user.status
        user.dock.wait()


@pytest.mark.parametrize(
    ("title", "loaded"),
    [
        (
            "Denoise",
            files.Settings(
                "denoise", {"weight": 9, "regularizer": "huber", "delta": 2}, scope="slices"
            ),
        ),
        ("Denoise", files.Settings("denoise", {"weight": 9}, voxel_size=(1, 1, 2), channel=1)),
        (
            "Segment",
            files.Settings("segment", {"prototypes": [20, 170], "distance": "l1"}, channel=1),
        ),
        ("Balloon", files.Settings("balloon", {"anisotropy": "square"}, finest_spacing=2)),
        ("Deconvolve", files.Settings("deconvolve", {"tol": 9}, {"gaussian": {"sigma_um": 0.2}})),
    ],
)
def test_loaded_settings_mean_the_same_in_a_dock(viewer, open_dock, tmp_path, title, loaded):
    write_scene(path := tmp_path / "in" / "a.ome.tif", "CZYX", False, 0)
    user = open_dock(title)
    user.dock.files.load_settings(loaded.to_dict())
    assert user.dock.settings_for_files() == loaded
    user.dock.set(**({} if title == "Balloon" else {"live": False}))
    viewer.open(path, plugin="napari")
    assert user.dock.settings_for_files() == loaded
    (outcome,) = files.run_files(path, tmp_path / "out", loaded).outcomes
    np.testing.assert_allclose(np.squeeze(user.run()[0].data), tifffile.imread(outcome.output))


def test_the_bound_is_about_the_rounded_colour_layer(viewer, open_dock, rng):
    image = viewer.add_image(rng.normal(120, 10, (48, 48, 3)).astype("u1"), rgb=True).data
    (layer,) = (user := open_dock("Denoise", live=False, weight=8)).run()
    exact = tv.denoise(image.astype(float), 8, channel_axis=-1, tol=1e-4).image
    bound = layer.metadata["napari_tv"]["report"]["error_bound"]
    assert np.sqrt(np.mean((layer.data - exact) ** 2)) <= bound < 0.5
    assert float(user.status.partition("within ")[2].split()[0]) >= bound
