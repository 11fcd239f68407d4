from .chunked.ome import OmeZarr as OmeZarr
from .core.progress import Cancelled as Cancelled
from .core.progress import Progress as Progress
from .core.results import CheegerResult as CheegerResult
from .core.results import ConvergenceWarning as ConvergenceWarning
from .core.results import DisparityResult as DisparityResult
from .core.results import FlowResult as FlowResult
from .core.results import ImageResult as ImageResult
from .core.results import InspectionWarning as InspectionWarning
from .core.results import LabelResult as LabelResult
from .core.results import Report as Report
from .core.warm_start import WarmStart as WarmStart
from .tasks.fronts.balloon import balloon as balloon
from .tasks.fronts.cheeger_sets import cheeger_sets as cheeger_sets
from .tasks.fronts.curvature_flow import curvature_flow as curvature_flow
from .tasks.fronts.grow_crystal import grow_crystal as grow_crystal
from .tasks.labeling.disparity import disparity as disparity
from .tasks.labeling.segment import segment as segment
from .tasks.labeling.solve_labeling import solve_labeling as solve_labeling
from .tasks.restoration.deconvolve import deconvolve as deconvolve
from .tasks.restoration.denoise import denoise as denoise
from .tasks.restoration.gaussian_psf import gaussian_psf as gaussian_psf
from .tasks.restoration.microscope_psf import microscope_psf as microscope_psf
from .tasks.restoration.mtf_psf import mtf_psf as mtf_psf
from .tasks.restoration.posterior_mean import posterior_mean as posterior_mean
from .tasks.restoration.prepare_psf import prepare_psf as prepare_psf

__version__: str
