"""Every task's table of parameters, by the name of its function."""

from .fronts.specs import BALLOON, CHEEGER_SETS, CURVATURE_FLOW, GROW_CRYSTAL
from .labeling.specs import DISPARITY, SEGMENT
from .restoration.specs import DECONVOLVE, DENOISE, POSTERIOR_MEAN

_ON_FILES = (DENOISE, DECONVOLVE, SEGMENT, BALLOON, CURVATURE_FLOW)
_IN_DOCKS_ONLY = (POSTERIOR_MEAN, DISPARITY, GROW_CRYSTAL, CHEEGER_SETS)

SPECS = {spec.name: spec for spec in (*_ON_FILES, *_IN_DOCKS_ONLY)}
FILE_TASKS = tuple(spec.name for spec in _ON_FILES)
