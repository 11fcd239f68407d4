"""The parameters of `segment` and `disparity`."""

from ...core.checks import finite, non_negative, whole
from ...core.parameters import Param, Role, TaskSpec, choice, flag, layout, per_image, whole_from

REGULARIZERS = ("anisotropic", "isotropic")
METHODS = ("auto", "message_passing", "graph_cut", "simplex", "douglas_rachford", "lifted")

_SHARED = (
    Param("weight", non_negative),
    Param("method", choice(*METHODS), Role.ESTIMATED, "auto"),
    Param("tol", non_negative, Role.ESTIMATED),
    Param("max_num_iter", whole),
    Param("inspection"),
    *layout("channel_axis", "batch_axes"),
    *per_image("progress"),
)

SEGMENT = TaskSpec(
    "segment",
    "labeling.segment",
    main="image",
    consumes="image",
    produces="labels",
    params=(
        *_SHARED,
        Param("n_classes", whole_from(2)),
        Param("prototypes"),
        Param("learned"),
        Param("appearance", choice("auto", "texture", "colour")),
        Param("split", default=False),
        Param("distance", choice("l2", "l1"), default="l2"),
        Param("edge_sensitivity", non_negative),
        Param("locality", non_negative),
        Param("connected", flag),
        Param("regularizer", choice(*REGULARIZERS)),
        Param("channel_scales", role=Role.ESTIMATED),
        Param("tile_shape", role=Role.ESTIMATED),
        *layout("spacing"),
        *per_image("scribbles", "probabilities", "warm_start"),
    ),
)
DISPARITY = TaskSpec(
    "disparity",
    "labeling.disparity",
    main="left",
    consumes="image",
    produces="image",
    params=(
        *_SHARED,
        Param("disparity_range"),
        Param("cost", choice("robust", "squared", "absolute"), default="robust"),
        Param("penalty", choice("truncated", "linear")),
        Param("truncation", finite),
        Param("edge_sensitivity", non_negative, default=1.0),
        Param("regularizer", choice(*REGULARIZERS), default="anisotropic"),
        Param("band", whole),
        Param("band_start", choice("coarse_to_fine", "per_pixel"), default="coarse_to_fine"),
        Param("fill", flag, default=True),
        Param("subpixel", flag, default=True),
        Param("adaptive", flag),
        *per_image("right", "left_mask", "right_mask"),
    ),
)
