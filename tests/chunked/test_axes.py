import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from ome_zarr_models.v05.image import Image

import napari_tv as tv
from napari_tv.chunked import ome

UM = "micrometer"


def written(folder, shape, world, **options):
    """The store's validated multiscale. A weight of 0 must give the image back."""
    image = np.arange(np.prod(shape), dtype=np.float32).reshape(shape)
    target = tv.OmeZarr(folder / "out.zarr", **world)
    result = tv.denoise(image, 0, out=target, **options)
    np.testing.assert_array_equal(result, image)
    group = zarr.open_group(target.path, mode="r")
    np.testing.assert_array_equal(np.sort(group["0"][:], axis=None), image.ravel())
    for level in result.pyramid[1:]:
        assert np.isfinite(level.compute()).all()
    again = tv.denoise(image, out=target, **result.parameters)
    assert again.image.shape == shape
    return Image.from_zarr(group).attributes.ome.multiscales[0]


@pytest.mark.parametrize(
    ("shape", "options", "world", "expected"),
    [
        ((1, 1, 3, 4, 5), {}, {}, "t:time axis1 z:space"),
        ((1, 1, 3, 4, 5), {}, {"axis_names": list("tczyx")}, "t:time c:channel z:space"),
        ((1, 1, 1, 3, 4, 5), {}, {}, "z:space"),
        ((9,), {}, {}, ""),
        ((2, 9), {"batch_axes": 0}, {}, "axis0"),
        ((2, 4, 5), {"batch_axes": 0}, {}, "axis0"),
        ((2, 4, 5), {"batch_axes": 0}, {"units": ["pixel"] * 3}, "axis0"),
        ((2, 4, 5), {"batch_axes": 0}, {"axis_names": ["Z", "", ""]}, "Z:space"),
        ((2, 4, 5), {"batch_axes": 0}, {"units": ["µm"] * 3}, "z:space"),
        ((2, 4, 5), {"batch_axes": 0}, {"scale": (3, 1, 1)}, "z:space"),
        ((2, 4, 5), {"batch_axes": 0, "spacing": (3, 1, 1)}, {}, "z:space"),
        ((2, 4, 5), {"batch_axes": 0}, {"scale": (3, 1, 1), "units": (None, UM, UM)}, "axis0"),
        ((2, 4, 5), {"batch_axes": 0}, {"units": ("minute", UM, UM)}, "t:time"),
        ((2, 4, 5), {}, {"axis_names": list("tyx"), "units": [UM] * 3}, "t:time"),
        ((2, 3, 4, 5), {"batch_axes": (0, 1)}, {}, "axis0 z:space"),
        (
            (2, 3, 2, 4, 5, 2),
            {"batch_axes": (0, 1), "channel_axis": -1},
            {},
            "c:channel axis0_axis1 z:space",
        ),
    ],
)
def test_axes_get_the_types_that_are_known(shape, options, world, expected, tmp_path):
    multiscale = written(tmp_path, shape, world, **options)
    axes = [axis.name + (f":{axis.type}" if axis.type else "") for axis in multiscale.axes]
    assert axes == [*expected.split(), "y:space", "x:space"]
    for axis in multiscale.axes:
        assert axis.unit in {"space": (None, UM), "time": (None, "minute")}.get(axis.type, (None,))
    if "spacing" in options:
        assert multiscale.datasets[0].coordinateTransformations[0].scale == [3, 1, 1]


@settings(max_examples=20)
@given(st.data())
def test_any_layout_is_valid(tmp_path_factory, data):
    roles = ["grid"] * data.draw(st.integers(1, 3)) + ["channel"] * data.draw(st.booleans())
    roles += ["batch"] * data.draw(st.integers(0, 3)) + ["flat"] * data.draw(st.integers(0, 3))
    roles = data.draw(st.permutations(roles))
    shape = tuple({"grid": 5, "flat": 1}.get(role, 2) for role in roles)
    names = [data.draw(st.sampled_from([None, None, *"tczyx", "well"])) for _ in roles]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ome, "_COARSEST_SIDE", 3)
        multiscale = written(
            tmp_path_factory.mktemp("layout"),
            shape,
            {"axis_names": names},
            batch_axes=[axis for axis, role in enumerate(roles) if role == "batch"],
            channel_axis=roles.index("channel") if "channel" in roles else None,
        )
    assert len(multiscale.datasets) == 2
