import dask.array as da
import numpy as np
import pytest
from oracles import blocks

import napari_tv as tv

DISTANCE = np.hypot(*(np.indices((32, 36)) - 16))
COUNT = 40


def marks(background=99):
    """Labels drawn in frame 1 only."""
    drawn = np.zeros((COUNT, 32, 36), np.uint8)
    drawn[1] = 3 * (DISTANCE < 3) + 7 * (background < DISTANCE)
    return drawn


#: name: function of the movie
TASKS = {
    "denoise": lambda movie, **options: tv.denoise(movie, tol=0.01, **options),
    "inpaint": lambda movie, **options: tv.denoise(
        movie, 1, mask=DISTANCE < 2, tol=0.01, **options
    ),
    "deconvolve": lambda movie, **options: tv.deconvolve(movie, [1, 2, 1], 1, tol=0.01, **options),
    "classes": lambda movie, **options: tv.segment(movie, n_classes=2, **options),
    "strokes": lambda movie, **options: tv.segment(movie, marks(background=15), **options),
    "probabilities": lambda movie, **options: tv.segment(
        movie, probabilities=(movie / 8).clip(0, 1), **options
    ),
    "flow": lambda movie, **options: tv.curvature_flow(
        movie > 4, 2, preserve_volume=True, **options
    ),
    "forced flow": lambda movie, **options: tv.curvature_flow(
        4 - movie, 1, force=movie / 20, **options
    ),
    "crystal": lambda movie, **options: tv.grow_crystal(movie > 4, 0.2, **options),
    "balloon": lambda movie, **options: tv.balloon(movie, marks(), **options),
}


@pytest.mark.parametrize("name", TASKS)
def test_frames_are_solved_when_looked_at_and_equal_the_eager_ones(name, rng):
    movie, read = 8.0 * (DISTANCE < 10) + rng.normal(size=(COUNT, 32, 36)), set()

    def spy(block, block_id=None):
        read.add(block_id[0])
        return block

    lazy = da.from_array(movie, chunks=(1, 20, 36)).map_blocks(spy, meta=movie[:0])
    result = TASKS[name](lazy, batch_axes=0)
    main = getattr(result, result.main_array)
    assert isinstance(main, da.Array)
    assert len(read) <= 7
    assert result.report.error_bound is None
    read.clear()
    main[7].compute()
    assert read == {7}
    expected = np.asarray(TASKS[name](movie, batch_axes=0))
    assert main.dtype == main[:3].compute().dtype == expected.dtype
    np.testing.assert_array_equal(main[:3], expected[:3])


def test_a_movie_far_larger_than_memory_appears_at_once():
    movie = da.random.default_rng(0).normal(size=(4000, 2048, 2048), chunks=(1, -1, -1))
    assert tv.denoise(movie, 1, batch_axes=0).image[1234].compute().std() < 0.5
    assert tv.curvature_flow(movie > 0, 1, batch_axes=0).labels.shape == movie.shape


def test_axes_in_any_order(rng):
    image = blocks((12, 3, 14, 2, 4), rng)
    options = {"batch_axes": (1, 4), "channel_axis": 3, "tol": 0.01}
    options["weight_map"] = rng.random((12, 3, 14, 4))
    result = tv.denoise(da.from_array(image, chunks=3), 1, **options)
    np.testing.assert_array_equal(result, tv.denoise(image, 1, **options))


@pytest.mark.parametrize(
    "call",
    [
        lambda huge: tv.segment(huge, n_classes=2),
        lambda huge: tv.curvature_flow(huge > 0, 1),
        lambda huge: tv.balloon(huge, huge > 0),
        lambda huge: tv.posterior_mean(huge),
        lambda huge: tv.cheeger_sets(huge > 0),
        lambda huge: tv.disparity(huge, huge, (0, 9)),
        lambda huge: tv.solve_labeling(da.stack([huge, huge], axis=-1), 1),
    ],
)
def test_what_cannot_be_chunked_is_refused_unread(call):
    def unread(block):
        pytest.fail("It read the data.")

    huge = da.zeros((10**6, 10**6), chunks=10**5).map_blocks(unread, meta=np.zeros((0, 0)))
    with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GB.*(batch_axes|smaller)"):
        call(huge)
