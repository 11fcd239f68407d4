from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from folder_runs import cells, write

from napari_tv.files import Pipeline, Settings, cluster, run_files
from napari_tv.files.command import main

PIPELINE = Pipeline([Settings("denoise", channel=0), Settings("balloon"), Settings("measure")])


@pytest.fixture
def serial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number in range(5):
        write(f"in/{number}.tif", cells(number))
    return run_files("in", "serial", PIPELINE).objects.read_bytes()


def test_jobs_give_the_same_table(serial):
    PIPELINE.save("p.json")
    assert main(["run", "in", "--settings", "p.json", "--out", "out", "--jobs", "2"]) == 0
    assert Path("out/objects.csv").read_bytes() == serial


def test_a_killed_worker_costs_only_its_image_which_is_tried_again(serial, tmp_path):
    def die_once_in_the_middle(mark=tmp_path / "died"):
        import os

        from napari_tv.files import step_results

        def write_tiff(path, *others, write=step_results.write_tiff):
            saved = write(path, *others)
            if path.name == "2.tif" and not mark.exists():
                mark.touch()
                os._exit(1)
            return saved

        step_results.write_tiff = write_tiff

    here = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **here) as workers:
        with Client(workers, set_as_default=False) as client:
            client.run(die_once_in_the_middle)
        run = run_files("in", "out", PIPELINE, scheduler=workers.scheduler_address)
        assert (tmp_path / "died").exists()
        assert not run.failed
        assert run.objects.read_bytes() == serial
        assert not list(Path("out").glob("*.partial"))
        rerun = run_files("in", "out", PIPELINE, scheduler=workers.scheduler_address)
        assert rerun.describe() == "5 skipped."


def test_wrong_ways_to_spread_are_refused(tmp_path, monkeypatch):
    write(tmp_path / "a.tif", cells())
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    for options, cause in (
        ({"jobs": 0}, "jobs"),
        ({"jobs": 2, "scheduler": "inproc://nowhere/1/1"}, "not both"),
        ({"scheduler": "inproc://nowhere/1/1"}, "No dask scheduler"),
    ):
        with pytest.raises(ValueError, match=cause):
            run_files(tmp_path, tmp_path / "out", PIPELINE, **options)
    assert not (tmp_path / "out").exists()
