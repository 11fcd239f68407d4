import threading

import numpy as np
import pytest

import napari_tv as tv
from napari_tv.core import jit
from napari_tv.core.progress import compilations
from napari_tv.core.threads import parallel_map, thread_count
from napari_tv.estimation.inspection.noise_level import noise_level


def test_kernel_runs_uncached_where_numba_has_no_cache_folder():
    scope = {}
    exec("def double(x):\n    return 2 * x", scope)  # no file, so nowhere to cache
    assert jit.kernel(scope["double"])(4) == 8
    assert not compilations


def test_parallel_map_nests_and_keeps_order(monkeypatch):
    monkeypatch.setenv("NAPARI_TV_NUM_THREADS", "4")
    table = parallel_map(lambda a: parallel_map(lambda b: a * b, range(20)), range(20))
    np.testing.assert_array_equal(table, np.outer(range(20), range(20)))


def test_parallel_map_raises_what_a_helper_raised(monkeypatch):
    monkeypatch.setenv("NAPARI_TV_NUM_THREADS", "2")
    both = threading.Barrier(2)

    def work(_):
        both.wait(10)
        if threading.current_thread() is not threading.main_thread():
            raise KeyError("from the helper")

    with pytest.raises(KeyError, match="helper"):
        parallel_map(work, range(2))


def test_bad_thread_count(monkeypatch):
    monkeypatch.setenv("NAPARI_TV_NUM_THREADS", "many")
    with pytest.raises(ValueError, match="NAPARI_TV_NUM_THREADS"):
        thread_count()


@pytest.mark.parametrize("shape", [(20000,), (200, 300), (10, 80, 90)])
def test_noise_level_ignores_a_ramp(shape, rng):
    frame = 0.01 * np.indices(shape).sum(0) + rng.normal(0, 3, shape)
    assert noise_level(frame[None], (1,) * len(shape)) == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize("shown", [True, False])
def test_progress_true_shows_a_bar(capsys, shown):
    tv.denoise([0.0, 10.0], 1, progress=shown)
    assert ("100%" in capsys.readouterr().err) == shown
