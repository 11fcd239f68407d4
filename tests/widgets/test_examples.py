import runpy
from pathlib import Path

import napari
import numpy as np
import pytest

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.py"))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example_ends_with_a_result_on_screen(path, viewer, monkeypatch):
    shown = []

    def look():
        shown.extend(np.asarray(x.data) for x in viewer.layers[-1:] if "napari_tv" in x.metadata)

    monkeypatch.setattr(napari, "Viewer", lambda: viewer)
    monkeypatch.setattr(napari, "run", look)
    runpy.run_path(str(path))
    assert np.nanstd(shown[0]) > 0
