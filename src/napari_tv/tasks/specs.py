"""Every task's table of parameters, by its name."""

from ..core.checks import finite, non_negative
from ..core.parameters import Param, TaskSpec, choice, whole_from
from .fronts.specs import BALLOON, CHEEGER_SETS, CURVATURE_FLOW, GROW_CRYSTAL
from .labeling.specs import DISPARITY, SEGMENT
from .restoration.specs import DECONVOLVE, DENOISE, POSTERIOR_MEAN


def _text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise ValueError(f'{name} must be text such as "µm²", got {value!r}.')
    return value


#: A step of pipelines, with no function of its own: it filters objects and lists them.
MEASURE = TaskSpec(
    "measure",
    "workflow.measuring",
    main="labels",
    consumes="labels",
    produces="labels",
    params=(
        Param("min_size", non_negative),
        Param("max_size", non_negative),
        Param("size_unit", _text),
        Param("min_intensity", finite),
        Param("max_intensity", finite),
        Param("intensity_channel", whole_from(0), default=0),
        Param("exclude_border", choice(False, True, "sides"), default=False),
    ),
)
_ON_FILES = (DENOISE, DECONVOLVE, SEGMENT, BALLOON, CURVATURE_FLOW, MEASURE)
_IN_DOCKS_ONLY = (POSTERIOR_MEAN, DISPARITY, GROW_CRYSTAL, CHEEGER_SETS)

SPECS = {spec.name: spec for spec in (*_ON_FILES, *_IN_DOCKS_ONLY)}
FILE_TASKS = tuple(spec.name for spec in _ON_FILES)
