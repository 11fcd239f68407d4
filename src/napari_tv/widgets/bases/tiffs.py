"""Results as TIFF files: a layer that is saved, and a run that is written to disk."""

import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Labels

from ...core.progress import Monitor, ProgressCallback
from ...files import Calibration, Saved, Settings, load_settings, read_image
from ...files.saving import run_record
from ...formats.writing import write_tiff
from ...napari_reader import SOURCE_KEY
from ..layers.calibration import calibration_of, source_path
from ..layers.chain import Chain, Step, edit_caveats, step_of
from ..layers.inputs import Constructed
from ..layers.lineage import root_layer
from ..layers.outputs import METADATA_KEY, is_result
from ..layers.region import Region, level_data, with_colour
from ..running.job import Job

SUFFIXES = (".tif", ".tiff")


def saving(
    layer: Any, region: Region, path: Path, as_input: bool, others: list[Any]
) -> Callable[[ProgressCallback], Saved]:
    """The work of saving a result of `region`. No file that one of `others` came from is lost."""
    for opened in filter(None, map(source_path, others)):
        if path.exists() and opened.exists() and path.samefile(opened):
            raise ValueError(f"{path.name} is open as a layer, so it is kept. Choose another name.")
    record = layer.metadata[METADATA_KEY] if is_result(layer) else {}
    solved = region.solved_axes if layer.ndim == len(region.box) else ()
    calibration = calibration_of(layer, region.layer, solved)
    settings = load_settings(record) if "settings" in record else None
    if settings is not None and as_input:
        settings = replace(settings, dtype="input")
    data, labels = level_data(layer, 0), isinstance(layer, Labels)
    stored = _record(settings, record.get("parameters"), step_of(layer), _origin(region.layer))
    if edits := edit_caveats(layer):
        stored["not_repeated"] = [*stored.get("not_repeated", ()), *edits]
    save = partial(
        write_tiff,
        path.expanduser(),
        data.copy() if labels and isinstance(data, np.ndarray) else data,  # the brush stays free
        with_colour(calibration) if getattr(layer, "rgb", False) else calibration,
        region.layer.dtype if as_input else None,
        labels,
        stored,
    )
    return lambda progress: save(Monitor(progress, "Saving"))


def _origin(layer: Any) -> dict[str, Any] | None:
    """The file that a layer's steps began with, and the number of the image in it."""
    if (root := root_layer(layer)) is None or (path := source_path(root)) is None:
        return None
    number = root.metadata.get(SOURCE_KEY, {}).get("image", 0)
    return {"source": str(path.absolute()), "image": number}


def _record(
    settings: Settings | None,
    parameters: Mapping[str, Any] | None,
    step: Step | None,
    origin: dict[str, Any] | None,
) -> dict[str, Any]:
    """With the pipeline that ends in the step, and the file that it began with."""
    record = run_record(settings, parameters) | ({"origin": origin} if origin else {})
    if step is not None:
        with suppress(ValueError):  # a mode that no pipeline has
            pipeline, caveats = Chain.of([replace(step, settings=settings)])
            record |= {"pipeline": pipeline.to_dict()} if len(pipeline.steps) > 1 else {}
            record |= {"not_repeated": list(caveats)} if caveats else {}
    return record


class _Draft(NamedTuple):
    """Tiles go into a store beside the TIFF, which can resume. A copied script keeps its store."""

    call: Constructed
    path: Path
    layer: Any = None

    @property
    def store(self) -> Path:
        return self.path.with_name(f".{self.path.name}.zarr")

    def _at(self, store: Path) -> Constructed:
        return self.call._replace(arguments=self.call.arguments | {"path": str(store)})

    def read(self) -> Any:
        return self._at(self.store).read()

    def code(self) -> str:
        return self._at(self.path.with_suffix(".zarr")).code()


def with_tiff_output(job: Job, step: Step) -> Job:
    """The same job, which ends in a TIFF if its `out` is named like one."""
    out, region = job.inputs.get("out"), job.region
    if not isinstance(out, Constructed):
        return job
    path = Path(out.arguments["path"]).expanduser()
    if path.suffix.lower() not in SUFFIXES:
        return job
    _require_new(path)
    calibration = calibration_of(region.layer, region.layer, region.solved_axes)
    shape = level_data(region.layer, 0).shape
    steps = np.multiply(calibration.scale, np.divide(shape, region.data.shape)[: len(region.box)])
    calibration = replace(calibration, scale=steps.tolist())
    if calibration.format == "imagej" and (region.rgb or not _in_imagejs_order(calibration)):
        calibration = replace(calibration, format="ome")  # the layer needs its axes as they are
    calibration = with_colour(calibration) if region.rgb else calibration
    draft, origin = _Draft(out, path), _origin(region.layer)

    def deliver(result: Any, progress: ProgressCallback) -> Any:
        _require_new(path)
        record = _record(step.settings, result.parameters, step, origin)
        dtype = result.image.dtype  # rounding to float32 would take the file outside its bound
        monitor = Monitor(progress, "Saving")
        write_tiff(path, result.image, calibration, dtype, False, record, monitor)
        image = read_image(path, lazy=True).data.reshape(result.image.shape)
        shutil.rmtree(draft.store)
        return replace(result, image=image, pyramid=None)

    return replace(job, inputs=job.inputs | {"out": draft}, delivery=deliver)


def _in_imagejs_order(calibration: Calibration) -> bool:
    axes = calibration.axes
    return axes in ("QYX", "QQYX", "QZYX") or axes == "".join(a for a in "TZCYX" if a in axes)


def _require_new(path: Path) -> None:
    if path.exists():
        raise ValueError(f"{path} exists already, and is kept. Choose a new name for “Write to”.")
