import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_tv as tv
from napari_tv.files import Calibration, Settings, load_settings, save_tiff
from napari_tv.image.calibrated import CalibratedImage
from napari_tv.workflow.steps import bind

RELEASE = Path(__file__).parents[1] / "release" / "1c32c08"
TEXT = '{\n"task": "denoise",\n"parameters": {"weight": 2.5, "stabilize": false}\n}'
MEANT = Settings("denoise", {"weight": 2.5, "stabilize": False})
OBJECTIVE = {"na": 1.2, "wavelength": 0.52, "refractive_index": 1.333}


def test_settings_come_back_from_json_and_from_a_tiff(tmp_path):
    psf = {"microscope": OBJECTIVE | {"wavelength": [0.45, 0.52]}}
    settings = Settings("deconvolve", {"weight": np.float32(2)}, psf, "slices", voxel_size=(1, 2))
    settings.save(tmp_path / "a.json")
    save_tiff(
        tmp_path / "a.tif", np.eye(4), Calibration("YX"), settings=settings, parameters={"gain": 3}
    )
    for source in (tmp_path / "a.json", tmp_path / "a.tif", {"settings": settings.to_dict()}):
        assert load_settings(source) == settings


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        TEXT.replace("}\n", ",}, // by hand\r\n").encode(),
        TEXT.replace("2.5", '" 2.5"').replace("false", '"False"').encode(),
        f"```json\n{TEXT}\n```".replace("denoise", "Ｄenoise").encode(),
        b'{"weight": 2.5, "stabilize": False, "tol": "auto", "gain": null}',
    ],
)
def test_a_file_edited_by_hand_loads(tmp_path, content):
    (tmp_path / "a.json").write_bytes(content)
    assert load_settings(tmp_path / "a.json", "denoise") == MEANT


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("weight", "wieght", "Did you mean 'weight'"),
        ("parameters", "paramters", "Did you mean 'parameters'"),
        ("2.5", "2,5", "Line 3.*decimals with a point"),
        ("2.5", '"2,5"', "decimal point"),
        ("2.5", '"high"', "weight cannot be the text"),
        ("2.5", "NaN", "finite"),
        ("2.5", '2.5, "weight": 3', "given twice"),
        ('"task"', "“task”", "straight double quotes"),
        ('"task"', '"format": 3, "task"', "Update napari-tv"),
        (TEXT, '{"task": "balloon"}', "for balloon, not for denoise"),
        (TEXT, "", "empty"),
        (TEXT, "[1]", "must be like"),
    ],
)
def test_or_the_cause_is_named(tmp_path, old, new, cause):
    (tmp_path / "a.json").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(ValueError, match=rf"a\.json: .*{cause}"):
        load_settings(tmp_path / "a.json", "denoise")


def test_what_was_automatic_in_a_store_stays_automatic(tmp_path):
    image = np.random.default_rng(0).poisson(20, (24, 24))
    tv.denoise(image, regularizer="isotropic", spacing=0.5, out=tmp_path / "a.zarr")
    fixed = {"regularizer": "isotropic", "stabilize": False}
    assert load_settings(tmp_path / "a.zarr") == Settings(
        "denoise", fixed, scope="slices", finest_spacing=0.5
    )


def test_a_store_of_the_first_release_says_that_its_weight_is_fixed():
    settings = load_settings(RELEASE / "automatic.zarr")
    assert settings.parameters["weight"] == pytest.approx(3.7119266)
    assert "tol" not in settings.parameters
    assert "3.71, is now fixed" in settings.notes[0]


def test_a_layer_record_leaves_its_findings_behind():
    found = {"gain": 2, "offset": 9, "background": 100, "inspection": {"padding": 0}, "tol": 1}
    used = {"weight": 3, "fidelity": "poisson", "spacing": (4, 1, 1), "mask": np.eye(2)} | found
    inputs = {"psf": "tv.gaussian_psf(sigma=(2, 1, 1))"}
    record = {"format": 1, "task": "deconvolve", "inputs": inputs, "parameters": used}
    psf = {"gaussian": {"sigma": (2, 1, 1)}}
    fixed = {"weight": 3, "fidelity": "poisson"}
    assert load_settings(record) == Settings("deconvolve", fixed, psf, "volumes")
    used["per_channel"] = {"axis": 0, "settings": ({}, {})}
    assert load_settings(record).parameters == {}


def make_psf(description, voxel, channels, channel):
    units = [None, *(step and "um" for step in voxel)]
    calibration = Calibration("CYX", [1, *(step or 1 for step in voxel)], units)
    image = CalibratedImage(np.zeros((channels, 9, 9)), calibration)
    return bind(Settings("deconvolve", psf=description, channel=channel), image).arguments["psf"]


@pytest.mark.parametrize("pixel", [0.05, 0.1])
def test_a_psf_follows_the_voxel_size(pixel):
    made = make_psf({"gaussian": {"sigma_um": 0.2}}, [pixel] * 2, 1, None)
    np.testing.assert_allclose(made, tv.gaussian_psf(0.2 / pixel))
    colours = {"microscope": OBJECTIVE | {"wavelength": (0.6, 0.52)}}
    made = make_psf(colours, [pixel] * 2, 2, 1)
    np.testing.assert_allclose(made, tv.microscope_psf(**OBJECTIVE, spacing=pixel))
    with pytest.raises(ValueError, match="voxel_size"):
        make_psf(colours, [None] * 2, 2, None)


def test_beads_beside_the_settings_are_resampled(tmp_path):
    bead = (100 + 9000 * np.pad(tv.gaussian_psf(4), 20)).astype("f4")
    tifffile.imwrite(
        tmp_path / "b.tif", bead, imagej=True, resolution=(20, 20), metadata={"unit": "um"}
    )
    (tmp_path / "a.json").write_text(json.dumps({"psf": {"beads": {"path": "b.tif"}}}))
    made = make_psf(load_settings(tmp_path / "a.json", "deconvolve").psf, [0.1, 0.1], 1, None)
    offsets = np.arange(len(made)) - len(made) // 2
    assert np.sqrt(made.sum(axis=0) @ offsets**2) == pytest.approx(2, rel=0.1)
