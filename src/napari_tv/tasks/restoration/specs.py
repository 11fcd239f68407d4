"""The parameters of `denoise`, `deconvolve` and `posterior_mean`."""

from ...core.checks import finite, non_negative, positive, whole
from ...core.parameters import Param, Role, TaskSpec, choice, flag, layout, per_image, whole_from

_FIDELITIES = ("l2", "l1", "poisson")
_METHODS = ("auto", "dual", "primal_dual", "projected_gradient", "fixed_point", "graph_cut")
_REGULARIZERS = ("isotropic", "anisotropic", "huber", "tgv")

_SHARED = (
    Param("weight", non_negative),
    Param("neighbors"),
    Param("sigma", non_negative),
    Param("inspection"),
    *layout("spacing", "channel_axis", "batch_axes"),
    *per_image("progress"),
)
_MINIMIZED = (
    *_SHARED,
    Param("strength", non_negative),
    Param("adaptive", flag),
    Param("delta", positive),
    Param("second_order", positive),
    Param("gain", positive, Role.ESTIMATED),
    Param("offset", finite, Role.ESTIMATED),
    Param("keep_light", flag),
    Param("window", positive),
    Param("tol", non_negative, Role.ESTIMATED),
    Param("max_num_iter", whole),
    Param("couple_channels", flag, Role.ESTIMATED),
    Param("per_channel"),
    Param("tile_shape", role=Role.ESTIMATED),
    *per_image("mask", "weight_map", "out", "warm_start"),
)

DENOISE = TaskSpec(
    "denoise",
    "restoration.denoise",
    main="image",
    consumes="image",
    produces="image",
    params=(
        *_MINIMIZED,
        Param("regularizer", choice(*_REGULARIZERS, "oscillation")),
        Param("fidelity", choice(*_FIDELITIES), default="l2"),
        Param("stabilize", flag),
        Param("method", choice(*_METHODS), Role.ESTIMATED, "auto"),
        Param("levels"),
    ),
)
DECONVOLVE = TaskSpec(
    "deconvolve",
    "restoration.deconvolve",
    main="image",
    consumes="image",
    produces="image",
    params=(
        *_MINIMIZED,
        *per_image("psf"),
        Param("regularizer", choice(*_REGULARIZERS)),
        Param("fidelity", choice(*_FIDELITIES)),
        Param("non_negative", flag),
        Param("background", finite, Role.ESTIMATED),
    ),
)
POSTERIOR_MEAN = TaskSpec(
    "posterior_mean",
    "restoration.posterior_mean",
    main="image",
    consumes="image",
    produces="image",
    params=(
        *_SHARED,
        Param("regularizer", choice("isotropic", "anisotropic")),
        Param("n_samples", whole, default=400),
        Param("seed", whole_from(0), default=0),
    ),
)
