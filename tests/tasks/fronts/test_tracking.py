"""Objects keep their ids through a movie."""

import csv

import dask.array as da
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import napari_tv as tv
from napari_tv import files
from napari_tv.estimation.linking import Linker

Y, X = np.indices((72, 96))


def drawn(*frames):
    """Each frame lists its discs as (y, x, radius). They are numbered in that order."""
    movie = np.zeros((len(frames), *Y.shape), np.int32)
    for frame, discs in zip(movie, frames, strict=True):
        for number, (y, x, radius) in enumerate(discs, 1):
            frame[np.hypot(Y - y, X - x) < radius] = number
    return movie


def linked(movie):
    linker = Linker((1.0, 1.0))
    for frame in movie:
        linker.add(frame)
    numbers, parents = linker.tracks()
    return [each[1:].tolist() for each in numbers], parents


def filmed(labels):
    return np.random.default_rng(0).poisson(20 + 100.0 * (labels > 0)).astype("u2")


DIVIDING = drawn(
    [(20, 20, 9), (50, 60, 10)],
    [(22, 23, 9), (50, 61, 10)],
    [(24, 26, 9), (50, 51, 7), (50, 71, 7)],
    [(26, 29, 9), (50, 49, 7), (50, 73, 7)],
)


@given(st.integers(0, 999))
def test_ids_do_not_depend_on_how_frames_are_numbered(seed):
    rng = np.random.default_rng(seed)
    starts = np.mgrid[14:60:22, 14:90:22].reshape(2, -1).T
    paths = starts + np.cumsum(rng.uniform(-1.5, 1.5, (4, *starts.shape)), axis=0)
    orders = [rng.permutation(len(starts)) for _ in paths]
    frames = [
        [(*centres[n], 5) for n in order] for centres, order in zip(paths, orders, strict=True)
    ]
    tracks, parents = linked(drawn(*frames))
    by_object = [
        np.array(ids)[np.argsort(order)] for ids, order in zip(tracks, orders, strict=True)
    ]
    assert (by_object == by_object[0]).all()
    assert not parents


def test_a_missed_frame_and_blank_ones_are_bridged():
    a, b = (20, 20, 8), (50, 60, 8)
    assert linked(drawn([a, b], [b], [], [], [b, a]))[0] == [[1, 2], [2], [], [], [2, 1]]
    assert linked(drawn([a, b], [b], [b], [b, a]))[0][-1] == [2, 3]


def test_a_jump_of_the_stage_is_followed():
    discs = np.array([(12, 10, 5), (30, 25, 5), (14, 40, 5), (42, 48, 5)])
    assert linked(drawn(discs, discs + np.array([16, 15, 0])))[0] == [[1, 2, 3, 4]] * 2


def test_a_division_is_recorded():
    tracks, parents = linked(DIVIDING)
    assert [sorted(ids) for ids in tracks] == [[1, 2], [1, 2], [1, 3, 4], [1, 3, 4]]
    assert parents == {3: 2, 4: 2}


def test_daughters_may_be_larger_than_their_condensed_mother():
    others = [(12, 12, 10), (60, 12, 10)]
    parted = [*others, (20, 60, 8), (52, 60, 8)]
    assert linked(drawn([*others, (36, 60, 6)], parted, parted))[1] == {4: 3, 5: 3}


def test_neither_a_wrong_cut_nor_a_passing_touch_is_a_division():
    whole, halves = [(36, 48, 10)], [(36, 42, 6), (36, 54, 6)]
    tracks, parents = linked(drawn(whole, halves, whole, whole))
    assert (tracks[-1], parents) == ([1], {})
    apart = drawn(*[[(36, 40, 7), (36, 55, 7)]] * 5)
    apart[1:4] = apart[1:4] > 0
    tracks, parents = linked(apart)
    assert (tracks[-1], parents) == ([1, 2], {})


@pytest.mark.parametrize("way", ["balloon", "segment", "lazy", "last axis"])
def test_tasks_give_persistent_ids(way):
    movie = filmed(DIVIDING)
    if way == "segment":
        result = tv.segment(movie, n_classes=2, split=True, time_axis=0)
    elif way == "last axis":
        result = tv.balloon(np.moveaxis(movie, 0, -1), time_axis=-1)
    else:
        result = tv.balloon(da.from_array(movie) if way == "lazy" else movie, time_axis=0)
    labels = np.moveaxis(result.labels, result.parameters["time_axis"], 0)
    assert len({labels[t, 20 + 2 * t, 20 + 3 * t] for t in range(4)} - {0}) == 1
    assert result.parents == dict.fromkeys(labels[3, 50, [49, 73]].tolist(), labels[0, 50, 60])


def test_a_seed_in_one_frame_serves_the_movie():
    seeds = np.zeros(DIVIDING.shape, np.uint8)
    seeds[1, 49:52, 60:63] = 255
    result = tv.balloon(filmed(DIVIDING), seeds, time_axis=0)
    assert result.labels[0, 50, 60] == result.labels[1, 50, 60] == 255
    assert result.parents == {256: 255, 257: 255}
    assert np.mean((result.labels > 0) == (DIVIDING > 1)) > 0.99


def test_classes_are_not_tracked():
    with pytest.raises(ValueError, match="needs split"):
        tv.segment(filmed(DIVIDING), n_classes=2, time_axis=0)


def test_a_pipeline_tabulates_tracks_also_from_results_that_it_kept(tmp_path):
    (tmp_path / "in").mkdir()
    stated = {"axes": "TYX", "finterval": 30, "unit": "um"}
    tifffile.imwrite(
        tmp_path / "in" / "a.tif", filmed(DIVIDING), imagej=True, resolution=(2, 2), metadata=stated
    )
    tracking = files.Settings("balloon", across_time=True)
    for smallest in (1, 2):  # the second run reads the first step's result back
        steps = [tracking, files.Settings("measure", {"min_size": smallest})]
        files.run_files(tmp_path / "in", tmp_path / "out", files.Pipeline(steps))
        with (tmp_path / "out" / "objects.csv").open(encoding="utf-8-sig") as file:
            rows = list(csv.DictReader(file))
        first = [row for row in rows if row["track"] == "1"]
        assert [float(row["time (s)"]) for row in first] == [0, 30, 60, 90]
        speeds = [float(row["speed (µm/s)"]) for row in first[1:]]
        np.testing.assert_allclose(speeds, np.hypot(2, 3) / 2 / 30, rtol=0.1)
        assert sum(row["parent"] == "2" for row in rows) == 4
