import dask.array as da
import numpy as np
import pytest
import tensorstore
from dask.callbacks import Callback

from napari_tv.core import arrays


def test_loading_neither_uses_nor_moves_global_callbacks():
    started, active = [], []

    def look(block):
        active.append(len(Callback.active))
        return block

    with Callback(start=started.append):
        loaded = arrays.load(da.ones(4, chunks=2).map_blocks(look, meta=np.empty(0)))
    assert (loaded.tolist(), started, active) == ([1, 1, 1, 1], [], [1, 1])


@pytest.mark.parametrize("declared", [True, False])
def test_a_mask_is_kept_whether_or_not_dask_knows_of_it(declared):
    plain = da.from_array(np.array([3, 900, 5, 7], np.uint16), chunks=2)
    meta = {} if declared else {"meta": np.empty(0, np.uint16)}
    masked = plain.map_blocks(lambda block: np.ma.masked_greater(block, 100), **meta)
    np.testing.assert_array_equal(arrays.load(masked), [3, np.nan, 5, 7])
    assert arrays.finite_range(masked) == arrays.finite_range(masked.compute()) == (3, 7)
    assert arrays.whole_numbers("labels", masked).tolist() == [3, 0, 5, 7]


def test_a_tensorstore_stays_unread_and_starts_at_zero():
    data = np.arange(30, dtype=np.uint16).reshape(5, 6)
    view = tensorstore.array(data)[2:, 1:]
    source = arrays.array_like("image", view)
    assert not isinstance(source, np.ndarray)
    assert source.dtype == np.uint16
    np.testing.assert_array_equal(source[0:1, :], data[2:3, 1:])
    np.testing.assert_array_equal(arrays.as_dask(view, 2), data[2:, 1:])


def test_unknown_chunk_sizes_name_their_remedy():
    values = da.arange(9, chunks=3)
    with pytest.raises(ValueError, match=r"image .*compute_chunk_sizes"):
        arrays.array_like("image", values[values > 2])
