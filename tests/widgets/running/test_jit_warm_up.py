import logging
import threading

import pytest

from napari_tv.widgets.running import jit_warm_up


@pytest.mark.parametrize(
    "task", ["denoise", "deconvolve", "segment", "disparity", "curvature_flow", "balloon"]
)
def test_a_warm_up_is_silent(task, caplog, recwarn):
    with caplog.at_level(logging.DEBUG, "napari_tv"):
        jit_warm_up.JitWarmUp(task)._solve(task, 2, False)
    assert not caplog.records
    assert not [str(warning.message) for warning in recwarn]


def test_opening_a_dock_warms_up_once_off_the_gui_thread(viewer, open_dock, monkeypatch):
    threads = []
    monkeypatch.setattr(jit_warm_up, "_warmed_up", set())
    monkeypatch.setattr(
        jit_warm_up.JitWarmUp, "_solve", lambda *_: threads.append(threading.current_thread())
    )
    user = open_dock("Denoise", live=False, weight=1)
    user.until(lambda: threads, 5)
    (thread,) = threads
    assert thread is not threading.main_thread()
