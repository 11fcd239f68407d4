"""Store the installed release's runs on files: `python tests/release/record_files.py NAME WORK`.

Run `record.py` first and `record_docks.py` afterwards. Results name their source's path, so WORK
is a new folder whose path says nothing about you, such as /srv/data.
"""

import contextlib
import re
import shutil
import subprocess
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import tifffile
from file_cases import AUTOMATIC, FIXED, image_as_data, module_interface, settings_as_data, write

import napari_tv as tv
from napari_tv import files


def write_inputs(raw):
    raw.mkdir(parents=True)
    rng, (y, x) = np.random.default_rng(0), np.indices((24, 28))
    discs = (np.hypot(y - 7, x - 7) < 5) + 2 * (np.hypot(y - 15, x - 19) < 6)
    scene = 40.0 + 120 * (discs > 0)
    small, fading = scene[:14, :16], np.reshape([0.5, 1, 1, 0.7, 0.4], (5, 1, 1))

    def noisy(values):
        return rng.poisson(values).astype(np.uint16)

    def imagej(name, data, axes, **metadata):
        metadata |= {"axes": axes, "unit": "um"}
        tifffile.imwrite(raw / name, data, imagej=True, resolution=(10, 10), metadata=metadata)

    ramp = np.arange(256, dtype=np.uint8)
    tables = [np.outer(np.uint8(colour), ramp) for colour in ((0, 0, 1), (0, 1, 0))]
    pair = noisy([small, 0.6 * small + 30])
    imagej("plane.tif", noisy(scene), "YX")
    imagej("stack.tif", noisy(small * fading), "ZYX", spacing=0.3)
    imagej("movie.tif", noisy([small, small[::-1]]), "TYX", finterval=2.5)
    imagej("channels.tif", pair, "CYX", Labels=["DAPI", "GFP"], LUTs=tables, mode="composite")
    imagej("beads.tif", noisy(20 + 3000 * np.exp(-((y - 12) ** 2 + (x - 13) ** 2) / 3)), "YX")
    labels = np.zeros(scene.shape, np.uint8)
    labels[2:12, 2:13], labels[13:22, 12:26] = 3, 7
    imagej("labels.tif", labels, "YX")
    ome = {"axes": "CYX", "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.4}
    ome["Channel"] = {"Name": ["nuclei", "actin"], "Color": [65535, 16711935]}
    tifffile.imwrite(raw / "channels.ome.tif", pair, ome=True, metadata=ome)
    bare = {"metadata": None, "photometric": "minisblack"}
    tifffile.imwrite(raw / "pages.tif", noisy(small * fading), **bare)
    tifffile.imwrite(
        raw / "plain.tif", noisy(small), resolution=(2e4, 2e4), resolutionunit="CENTIMETER", **bare
    )
    iio.imwrite(raw / "photo.png", noisy(small[..., None] * (1, 0.5, 0.8)).astype(np.uint8))
    large = np.pad(scene, 4, "edge")[..., None]  # napari takes no smaller image for RGB
    iio.imwrite(raw / "colour.png", noisy(large * (1, 0.5, 0.8)).astype(np.uint8))
    imagej("unequal.tif", noisy([0.2 * scene, 8 * scene]), "CYX")
    imagej("camera.tif", 100 + 4 * noisy(np.tile(np.geomspace(2, 400, 40), (40, 1))), "YX")
    store = tv.OmeZarr(raw / "store.zarr", scale=(0.5, 0.25), units=["micrometer"] * 2)
    tv.denoise(noisy(small), 1, out=store)


def record_run(folder, name, inputs, fixed, tol):
    """Run NAME.json of the current folder, store the output folder, and return its description."""
    settings, out = files.load_settings(f"{name}.json"), Path("runs", name)
    run = files.run_files([f"raw/{each}" for each in inputs], out, settings)
    if run.failed:
        raise RuntimeError(run.failed)
    shutil.copytree(out, folder / out)
    # A bead file's path starts from the settings file's folder, so that the fixtures can move.
    text = Path(f"{name}.json").read_text(encoding="utf-8").replace(f"{Path.cwd()}/", "../")
    (folder / "settings").mkdir(exist_ok=True)
    (folder / "settings" / f"{name}.json").write_text(text, encoding="utf-8")
    return {
        "inputs": inputs,
        "fixed": fixed,
        "tol": tol,
        "settings": settings_as_data(settings),
        "settings_in_results": settings_as_data(files.load_settings(run.outcomes[0].output)),
        "results": {each.output.name: image_as_data(each.output) for each in run.outcomes},
    }


def command_interface():
    command = [sys.executable, "-m", "napari_tv", "--help"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    tasks = re.search(r"^ +TASK +(.*?)^ +FILES", text, re.MULTILINE | re.DOTALL)[1]
    return {
        "tasks": re.findall(r"[\w-]+", tasks),
        "flags": sorted(set(re.findall(r"--\w[\w-]*", text))),
    }


def record(folder, work):
    write_inputs(work / "raw")
    shutil.copytree(work / "raw", folder / "raw")
    runs = {}
    with contextlib.chdir(work):
        for name, (inputs, arguments) in (FIXED | AUTOMATIC).items():
            files.Settings(**arguments).save(f"{name}.json")
            tol = arguments.get("parameters", {}).get("tol")
            runs[name] = record_run(folder, name, inputs, name in FIXED, tol)
    write(folder / "runs.json", runs)
    stores = {path.name: files.load_settings(path) for path in sorted(folder.glob("*.zarr"))}
    interface = {"files": module_interface(files), "command": command_interface()}
    interface["stores"] = {name: settings_as_data(each) for name, each in stores.items()}
    write(folder / "files.json", interface)


if __name__ == "__main__":
    record(Path(__file__).resolve().with_name(sys.argv[1]), Path(sys.argv[2]))
