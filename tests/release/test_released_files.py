"""Settings files, result TIFFs and output folders of a release keep their meaning."""

import csv
import shutil
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from release.file_cases import (
    RELEASES,
    assert_interface_remains,
    assert_same_results,
    image_as_data,
    read,
    settings_as_data,
)

from napari_tv import files

RUNS = [
    pytest.param(release, name, run, id=f"{release.name}-{name}")
    for release in RELEASES
    for name, run in read(release / "runs.json").items()
]
each_run = pytest.mark.parametrize(("release", "name", "run"), RUNS)
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def settings_of(release, name):
    return files.load_settings(release / "settings" / f"{name}.json")


def rows(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def results_in(folder):
    """The content and time of each result and its table. Every run writes the overviews again."""
    paths = [*folder.glob("*.tif"), *folder.glob("*.objects.csv")]
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths}


def command(*arguments):
    line = [sys.executable, "-m", "napari_tv", *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stderr
    return done.stdout


@each_release
def test_names_arguments_and_methods_remain(release):
    assert_interface_remains(files, read(release / "files.json")["files"])


@each_release
def test_the_command_keeps_its_tasks_and_flags(release):
    then, text = read(release / "files.json")["command"], command("--help")
    for word in (*then["tasks"], *then["flags"]):
        assert word in text


@each_release
def test_the_command_skips_a_finished_folder(release, tmp_path):
    out = shutil.copytree(release / "runs" / "channel", tmp_path / "out")
    before = results_in(out)
    options = ["--settings", release / "settings" / "formats.json", "--set", "channel=1"]
    command("denoise", release / "raw" / "channels.tif", "--out", out, *options)
    assert results_in(out) == before
    assert [row["status"] for row in rows(out / "summary.csv")] == ["skipped"]


@each_release
def test_settings_load_from_stores(release):
    for store, then in read(release / "files.json")["stores"].items():
        assert settings_as_data(files.load_settings(release / store)) == then, store


@each_run
def test_a_settings_file_loads_and_saves_whole(release, name, run, tmp_path):
    settings = settings_of(release, name)
    assert settings_as_data(settings) == run["settings"]
    settings.save(tmp_path / "again.json")
    assert files.load_settings(tmp_path / "again.json") == settings


@each_run
def test_a_result_loads_whole(release, name, run):
    for result, then in run["results"].items():
        path = release / "runs" / name / result
        assert image_as_data(path) == then
        np.testing.assert_array_equal(files.read_image(path).data, tifffile.imread(path))
        assert settings_as_data(files.load_settings(path)) == run["settings_in_results"]


@each_run
def test_a_settings_file_gives_the_same_results_and_tables(release, name, run, tmp_path):
    inputs = [release / "raw" / each for each in run["inputs"]]
    outcomes = files.run_files(inputs, tmp_path, settings_of(release, name)).outcomes
    assert [(each.status, each.message) for each in outcomes] == [("done", "")] * len(inputs)
    assert_same_results(tmp_path, release, name)
    for table in (release / "runs" / name).glob("*.csv"):
        then, now = rows(table), rows(tmp_path / table.name)
        assert [title for title in now[0] if title in then[0]] == list(then[0]), table.name


@each_run
def test_a_rerun_skips_a_finished_folder(release, name, run, tmp_path):
    raw = shutil.copytree(release / "raw", tmp_path / "raw")
    out = shutil.copytree(release / "runs" / name, tmp_path / "out")
    before, inputs = results_in(out), [raw / each for each in run["inputs"]]
    rerun = files.run_files(inputs, out, settings_of(release, name))
    assert [each.status for each in rerun.outcomes] == ["skipped"] * len(inputs)
    assert results_in(out) == before
    then, now = rows(release / "runs" / name / "summary.csv"), rows(out / "summary.csv")
    for title in ("file", "result", "objects", "weight", "warnings"):
        assert [row[title] for row in now] == [row[title] for row in then], title


@each_release
def test_results_and_tables_are_replaced_when_the_settings_change(release, tmp_path):
    out = shutil.copytree(release / "runs" / "flow", tmp_path / "out")
    source, settings = release / "raw" / "labels.tif", settings_of(release, "flow-default")
    assert [each.status for each in files.run_files(source, out, settings).outcomes] == ["done"]
    assert_same_results(out, release, "flow-default")
