import csv

import numpy as np
import pytest
import tifffile

from napari_tv import samples

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_examples_are_drawn_kept_and_taken_to_a_folder(viewer, open_dock, answer, tmp_path):
    (drawn, *_), (image, *_) = samples.crowded_cells()
    (tmp_path / "in").mkdir()
    tifffile.imwrite(tmp_path / "in" / "a.tif", image)
    viewer.open(tmp_path / "in" / "a.tif", plugin="napari")
    user = open_dock("Balloon")
    user.click(user.dock.examples.draw_button)
    examples = viewer.layers[-1]
    for number in range(1, 6):
        examples.data_setitem(np.nonzero(drawn == number), examples.selected_label)
    np.testing.assert_array_equal(examples.data, drawn)
    (result,) = user.run()
    assert 64 <= len(np.unique(result.data)) - 1 <= 100  # of 100, of which 36 lie at the border
    np.testing.assert_array_equal(result.data[drawn > 0], drawn[drawn > 0])
    np.testing.assert_array_equal(user.paste_script()[0].data, result.data)

    answer(tmp_path / "in", tmp_path / "out")
    user.run_on_folder()
    assert np.mean((tifffile.imread(tmp_path / "out" / "a.tif") > 0) == (result.data > 0)) > 0.97

    user.run()
    user.follow_link("Keep good objects")
    place = np.argwhere(result.data == 50).mean(axis=0)
    user.dock.examples.keep(place)
    np.testing.assert_array_equal(examples.data == 6, result.data == 50)


def test_a_movie_gets_tracks_and_their_table(viewer, open_dock, tmp_path):
    viewer.open_sample("napari-tv", "dividing_nuclei")
    user = open_dock("Balloon")
    labels, tracks = user.run()
    assert "11 tracks. Divisions: 1." in user.status
    mother = labels.data[0, 80, 80]
    assert list(tracks.graph.values()) == [[mother]] * 2
    np.testing.assert_array_equal(user.paste_script()[1].data, tracks.data)

    user = open_dock("Measure", labels=labels)
    user.until(lambda: user.dock.browser.shown)
    user.dock.browser.tools.clicked.emit(int(mother))
    plot = user.dock.browser.plot
    assert plot.isVisible()
    np.testing.assert_array_equal(plot.axes.lines[1].get_xdata(), 5 * np.arange(6))
    user.dock.save_table(tmp_path / "t.csv")
    user.dock.wait()
    with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        assert {"track", "parent", "time (min)", "speed (µm/min)"} <= set(next(csv.reader(file)))
