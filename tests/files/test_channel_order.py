import numpy as np
import pytest
import tifffile

from napari_tv import files


def test_a_file_whose_channels_are_swapped_is_named(tmp_path, rng):
    (folder := tmp_path / "in").mkdir()
    for name, stains in {"a": ["GFP", "DAPI"], "b": ["DAPI", "GFP"], "c": ["DAPI", "GFP"]}.items():
        stated = {"axes": "CYX", "Channel": {"Name": stains}}
        pixels = rng.normal(size=(2, 16, 16)).astype(np.float32)
        tifffile.imwrite(folder / f"{name}.ome.tif", pixels, metadata=stated)
    settings = files.Settings("denoise", {"weight": 0.3}, channel=0)
    for status in ("done", "skipped"):
        with pytest.warns(UserWarning, match=r"In 1 of the images, such as a\.ome\.tif"):
            run = files.run_files(folder, tmp_path / "out", settings)
        assert {each.status for each in run.outcomes} == {status}
        assert [len(each.warnings) for each in run.outcomes] == [1, 0, 0]
        assert "Channel 0 is “GFP” here, and “DAPI”" in run.summary.read_text(encoding="utf-8")
    run = files.run_files(folder, tmp_path / "all", files.Settings("denoise", {"weight": 0.3}))
    assert not any(each.warnings for each in run.outcomes)
