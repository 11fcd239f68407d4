"""A loaded pipeline runs through the docks, and a folder's results open over their images."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.layers import Labels
from qtpy.QtGui import QDesktopServices

from napari_tv import files

from .test_chain import in_folder, write_cells

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STEPS = [
    {"task": "denoise", "weight": 30},
    {"name": "nuclei", "task": "balloon", "channel": 0},
    {"name": "cells", "task": "balloon", "channel": 1, "seeds": "nuclei"},
]


@pytest.fixture
def cells(tmp_path):
    return write_cells(tmp_path / "in" / "a.ome.tif")


def saved(folder, steps):
    (path := folder / "pipeline.json").write_text(json.dumps({"format": 2, "steps": steps}))
    return path


@pytest.mark.parametrize("split", [False, True])
def test_a_pipeline_is_replayed_as_a_folder_runs_it(
    viewer, open_dock, answer, cells, tmp_path, split
):
    viewer.open(cells, plugin="napari", **({"channel_axis": 0} if split else {}))
    user = open_dock("Denoise", live=False)
    answer(path := saved(tmp_path, STEPS))
    user.settings_menu("Load")
    user.dock.wait()
    assert user.status.startswith("Ran all 3 steps."), user.status
    files.run_files(cells.parent, tmp_path / "out", files.load_pipeline(path))
    for name in ("nuclei", "cells"):
        expected = tifffile.imread(tmp_path / "out" / name / cells.name)
        assert expected.max() == 4
        np.testing.assert_array_equal(np.squeeze(viewer.layers[name].data), expected)
    pipeline, caveats = user.dock.chain.chain()
    assert [step.name for step in pipeline.steps] == ["denoise", "nuclei", "cells"]
    assert not caveats


def test_later_steps_follow_a_tuned_one(viewer, open_dock, cells, tmp_path):
    viewer.open(cells, plugin="napari")
    first = open_dock("Denoise", live=False)
    first.dock.files.load_settings(saved(tmp_path, STEPS))
    first.dock.wait()
    old = viewer.layers["cells"]
    first.dock.set(weight=300)
    first.run()
    first.follow_link("Update the 2 later steps")
    first.dock.wait()
    user = open_dock("Find and count objects")
    new = user.dock.results.main
    assert not old.visible
    assert (new.data != old.data).any()
    np.testing.assert_array_equal(in_folder(first.dock, cells), new.data[0])

    viewer.layers.selection.active = viewer.layers["nuclei [1]"]
    first.settings_menu("Take")
    assert (user.dock.value("channel"), user.dock.value("seeds")) == (0, None)
    user.dock.set(smoothing=3)
    user.run()
    user.follow_link("Update the later step")
    user.dock.wait()
    denoise, nuclei, _ = first.dock.chain.chain().pipeline.steps
    assert denoise.settings.parameters["weight"] == 300
    assert nuclei.settings.parameters["smoothing"] == 3


def test_a_pipeline_that_does_not_fit_stops_and_says_where(viewer, open_dock, cells, tmp_path):
    user = open_dock("Denoise", live=False)
    path = saved(tmp_path, [STEPS[0], {"task": "balloon", "channel": 5}])
    user.dock.files.load_settings(path)
    assert len(user.dock.chain.chain().pipeline.steps) == 2  # for a folder, with no image open
    viewer.open(cells, plugin="napari")
    user.dock.files.load_settings(path)
    with pytest.raises(ValueError, match="no channel 5"):
        user.dock.wait()
    assert user.status.startswith("Stopped at step 2 of 2")
    user.dock.files.load_settings(path)
    user.click(user.dock.cancel_button)
    assert user.status.startswith("Stopped at step 1 of 2")
    assert not user.dock.replay.busy


def test_a_folder_links_to_its_report_and_results(
    viewer, open_dock, answer, cells, tmp_path, monkeypatch
):
    shown, out = [], tmp_path / "out"
    monkeypatch.setattr(QDesktopServices, "openUrl", shown.append)
    user = open_dock("Balloon")
    user.dock.files.load_settings(saved(tmp_path, STEPS))
    answer(cells.parent, out, result := out / "cells" / cells.name)
    user.run_on_folder()
    user.follow_link("Show the report")
    assert Path(shown[0].toLocalFile()) == out / "report.html"
    user.follow_link("Open a result")
    *channels, labels = viewer.layers
    assert isinstance(labels, Labels), user.status
    np.testing.assert_array_equal(labels.data, tifffile.imread(result))
    np.testing.assert_array_equal([x.data for x in channels], tifffile.imread(cells))
    for layer in viewer.layers:
        np.testing.assert_allclose(layer.scale, 0.2)
        assert str(layer.units[-1]) == "micrometer"
    user.dock.files.open_result(out / "nuclei" / cells.name)
    assert len(viewer.layers) == 5
    assert not labels.visible
    cells.unlink()
    user.dock.files.open_result(result)
    assert "is gone" in user.status


def test_a_measure_step_is_replayed_with_its_filters(viewer, open_dock, cells, tmp_path):
    viewer.open(cells, plugin="napari")
    user = open_dock("Balloon")
    measure = {"name": "kept", "task": "measure", "exclude_border": True}
    user.dock.files.load_settings(saved(tmp_path, [STEPS[1], measure]))
    user.dock.wait()
    assert np.unique(viewer.layers["kept"].data).tolist() == [0, 1, 2, 3, 4]
    last = user.dock.chain.chain().pipeline.steps[-1]
    assert (last.input, last.settings.parameters["exclude_border"]) == ("nuclei", True)
