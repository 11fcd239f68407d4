import numpy as np
import pytest

from napari_tv.chunked.identity import is_same
from napari_tv.chunked.inputs import Inputs
from napari_tv.chunked.samples import sample
from napari_tv.core.layout import Layout


def pattern(shape, dtype):
    return (np.arange(np.prod(shape)).reshape(shape) * 40503 % (2**31 - 1)).astype(dtype)


def cases():
    """Arguments of `sample`."""
    holed = pattern((9, 70, 80, 2), np.float32)
    holed[:, 20:30, 5:50, 1] = np.nan
    large, volume = pattern((2100, 2200), np.int32), pattern((40, 50, 60), np.uint8)
    yield Inputs(holed, Layout.of(holed.shape, None, -1, 0), np.eye(70, 80)), None
    yield Inputs(large, Layout.of(large.shape)), np.full((32, 4), 1 / 128)
    yield Inputs(volume, Layout.of(volume.shape, (1, 3, 1))), None


def test_samples_have_the_checksums_of_format_1():
    assert [sample(*case).checksum for case in cases()] == [1232936417, 4202792076, 1118579111]


@pytest.mark.parametrize(("new", "same"), [(None, True), (False, True), (True, False), (0, False)])
def test_a_setting_that_a_store_lacks_must_be_off(new, same):
    stored = {"parameters": {"weight": 1}}
    assert is_same(stored, {"parameters": {"weight": 1, "new": new}}) == same
    assert not is_same(stored, {"parameters": {"weight": 2}})
