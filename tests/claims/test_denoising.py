"""Whole calls on awkward data: every bound and `converged`, checked against cvxpy."""

import warnings

import numpy as np
import oracles
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from oracles import rms

import napari_tv as tv

ORACLE_ERROR = 2e-7  # of the energy
ARTIFACTS = ["none", "saturated", "outliers", "wide range", "holes", "far from zero"]


def awkward(shape, flaw, rng):
    ramp = np.indices(shape).sum(axis=0)
    image = rng.poisson(8 + 30 * ramp * rng.random() + 40 * (ramp > ramp.mean())).astype(float)
    some = rng.random(shape) < 0.1
    return {
        "saturated": np.minimum(image, np.quantile(image, 0.6)),
        "outliers": np.where(some, 65535, image),
        "wide range": image + 30_000 * (ramp > ramp.mean()),
        "holes": np.where(some & (ramp > 2), np.nan, image),
        "far from zero": image + 1e4,
    }.get(flaw, image)


@st.composite
def calls(draw):
    """An image with axes (frames, *grid, channels), the model, and how it is solved."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))

    def pick(*options):
        return options[rng.integers(len(options))]

    grid = pick((13,), (5, 6), (9, 4), (3, 3, 5))
    shape = (pick(1, 1, 2), *grid, pick(1, 1, 2))
    image = awkward(shape, pick(*ARTIFACTS), rng).astype(pick(np.float32, np.float64))
    model = pick(
        {"regularizer": "isotropic"},
        {"regularizer": "anisotropic"},
        {"regularizer": "huber", "delta": pick(0.3, 5.0)},
        {"regularizer": "tgv", "second_order": pick(0.5, 2.0)},
    )
    model |= {"spacing": tuple(rng.choice([0.5, 1.0, 1.0, 3.0], len(grid)))}
    photons = {"gain": pick(1.0, 4.0), "offset": pick(0.0, -5.0)}
    model |= pick(
        {},
        {},
        {"stabilize": True, **photons},
        {"fidelity": "l1"},
        {"fidelity": "poisson", **photons},
    )
    usual = 10 if model.get("fidelity", "l2") == "l2" and "stabilize" not in model else 0.5
    model["weight"] = usual * pick(1e-4, 0.1, 1, 1, 1, 5, 1e3)
    if rng.random() < 0.25:
        model["mask"] = (rng.random(grid) < 0.2) & (np.indices(grid).sum(axis=0) > 2)
    if rng.random() < 0.25:
        model["weight_map"] = rng.choice([0, 0.5, 1, 1, 1, pick(3, 1e3)], grid)
    solving = {
        "tol": pick(None, None, 0.5, 0.02),
        "max_num_iter": pick(None, None, None, 5, 40),
        "tile_shape": pick(None, None, None, None, 4),
        "couple_channels": pick(True, True, False),
    }
    if not {"fidelity", "mask", "weight_map"} & set(model) and model["regularizer"][-2:] == "ic":
        cuts = model["regularizer"] == "anisotropic" and not solving["couple_channels"]
        solving["method"] = pick("auto", "primal_dual", "graph_cut" if cuts else "dual")
    return image, model, solving, pick(False, True)


def anscombe(values, gain, offset):
    return 2 * gain * np.sqrt(np.maximum((values - offset) / gain + 3 / 8, 0))


def unbiased_inverse(values, gain, offset):
    """Mäkitalo and Foi (2011), (6)."""
    d, root = np.maximum(values / gain, np.sqrt(1.5)), np.sqrt(1.5)
    return offset + gain * (d**2 / 4 + root / 4 / d - 11 / 8 / d**2 + 5 / 8 * root / d**3 - 1 / 8)


def solved_by_cvxpy(frame, stabilize=False, **model):
    """The minimiser and the minimum of a (*grid, channels) frame, and how exact the first is."""
    photons = (model.pop("gain"), model.pop("offset")) if stabilize else None
    data = anscombe(frame, *photons) if stabilize else frame
    shift = np.median(data) * (model.get("fidelity") != "poisson")
    best, optimum = oracles.accurate_restoration(data - shift, channel_axis=-1, **model)
    assume(optimum is not None)
    doubt = np.sqrt(2 * ORACLE_ERROR * (optimum + 1) / frame.size)
    if stabilize:
        return unbiased_inverse(best + shift, *photons), optimum, doubt * data.max() / photons[0]
    return best + shift, optimum, doubt


def allowed_excess(frame, model, tol):
    """What docs/math-restoration.md says that `converged` means for the energy, without a bound."""
    if model.get("fidelity") == "l1":
        return frame.size * tol / 10
    if model.get("fidelity") == "poisson":  # twice, since masked pixels change the mean
        return frame.size * tol**2 * model["gain"] / (frame.mean() - model["offset"])
    return frame.size * tol**2 / 2 * (2 if "stabilize" in model else 1)


def stiff_tgv_beside_hot_pixels():
    """A call whose estimated gap falls short of the true excess of energy."""
    hot, stiff = 65535, 1000
    image = np.float32(
        [
            [hot, 19, 53, 81, 76, 101, 173, hot, 199],
            [24, 48, 75, 104, 122, 173, 221, 198, 249],
            [49, hot, 73, 110, 164, hot, 205, 250, 244],
            [75, 84, 106, hot, 189, 234, 214, 274, 250],
        ]
    )
    factors = np.array(
        [
            [0.5, 1, stiff, 1, 1, 1, 1, 1, stiff],
            [1, stiff, 0, 1, 1, 1, stiff, 0.5, stiff],
            [stiff, 0, 0.5, 0, 0, 1, 1, 1, 0],
            [0, 1, 0, stiff, 1, 1, stiff, 0, 0],
        ]
    )
    model = {"regularizer": "tgv", "second_order": 2.0, "spacing": (1.0, 0.5), "weight": 1.0}
    model["weight_map"] = factors.T
    return image.T[None, ..., None], model, {"couple_channels": True}, True


def huber_that_is_nearly_flat():
    """A constant is within tol of the minimiser, but its energy is too high."""
    image = 20.0 * np.indices((3, 3, 5)).sum(axis=0) + 12
    model = {"regularizer": "huber", "delta": 0.3, "weight": 1e4, "mask": image == 72}
    return image[None, ..., None], model, {"couple_channels": True}, False


@example(stiff_tgv_beside_hot_pixels())
@example(huber_that_is_nearly_flat())
@given(calls())
def test_every_claim_of_denoise_holds(call):
    image, model, solving, warm = call
    axes = {"batch_axes": 0, "channel_axis": -1}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        filled = tv.denoise(image, 0, mask=model.get("mask"), **axes).image.astype(float)
        start = tv.WarmStart() if warm else None
        if warm:
            tv.denoise(image[:, ::-1] * 1.5, **model, **solving, **axes, warm_start=start)
        caught.clear()
        result = tv.denoise(image, **model, **solving, **axes, warm_start=start)
    filled = np.where(np.isfinite(image), image, filled)
    report, tol = result.report, result.parameters["tol"]
    assert report.converged != any(w.category is tv.ConvergenceWarning for w in caught)
    assert not [w.message for w in caught if w.category is RuntimeWarning]
    assert np.isfinite(result.image).all()
    minimum = excess = 0.0
    groups = [np.s_[...]] if solving["couple_channels"] else [np.s_[..., :1], np.s_[..., 1:]]
    for frame, found in zip(filled, np.asarray(result), strict=True):
        for group in groups[: image.shape[-1]]:
            best, optimum, doubt = solved_by_cvxpy(frame[group], **model)
            if "fidelity" in model:  # these can stop cvxpy short, unawares
                _, reached = oracles.accurate_restoration(
                    frame[group], channel_axis=-1, at=found[group], **model
                )
                assume(reached is not None)
                optimum = min(optimum, reached)
            minimum += optimum
            excess += allowed_excess(frame[group], model, tol)
            if report.error_bound is not None:
                error = np.abs(found[group] - best)
                worst = error.max() if report.error_norm == "max" else rms(error, 0)
                doubt *= np.sqrt(error.size) if report.error_norm == "max" else 1
                assert worst <= report.error_bound + doubt
    slack = 10 * ORACLE_ERROR * (minimum + 1) + 2e-8 * filled.sum() * ("fidelity" in model)
    if report.lower_bound is not None:
        assert report.lower_bound <= minimum + slack
    if report.energy is not None:  # float32 rounds the data by parts in ten million of its range
        assert (
            report.energy >= minimum - slack - 1e-7 * np.ptp(filled) * filled.size * model["weight"]
        )
    if report.converged and report.error_bound is not None and tol:
        assert report.error_bound <= tol
    elif report.converged and report.energy is not None:
        assert report.energy <= minimum + excess + slack


@pytest.mark.parametrize("weight", [1, 10])
def test_stabilised_tgv_overshoots_saturation_as_its_minimiser_does(weight, rng):
    image = np.minimum(rng.poisson(20 + 30 * np.indices((12, 12))[1]), 255.0)
    model = {"regularizer": "tgv", "second_order": 1, "stabilize": True, "gain": 1, "offset": 0}
    best = unbiased_inverse(
        oracles.restoration(anscombe(image, 1, 0), weight, "tgv", second_order=1)[0], 1, 0
    )
    result = tv.denoise(image, weight, **model)
    assert best.max() > 256
    assert rms(result, best) <= result.report.error_bound <= result.parameters["tol"]


@pytest.mark.parametrize("weight", [2, 0.5])
def test_a_small_weight_beside_a_mask_is_the_weight_given(weight, rng):
    image, mask = rng.normal(0, 3, (12, 12)), np.zeros((12, 12), bool)
    image[2:5, 2:5], mask[9, 9] = 60_000, True
    best, optimum = oracles.restoration(image, weight, mask=mask)
    result = tv.denoise(image, weight, mask=mask, tol=1e-3)
    assert rms(result, best) < 2e-3
    assert result.report.lower_bound <= optimum * (1 + 1e-8)


@pytest.mark.parametrize("huge", [1e9, 1e40])
@pytest.mark.parametrize("model", [{}, {"regularizer": "huber", "delta": 0.05}])
def test_a_huge_weight_in_a_map_holds_its_region_flat(huge, model, rng):
    image, flat = oracles.blocks((10, 10), rng) / 10, np.zeros((10, 10), bool)
    flat[:4, :4] = True
    best, _ = oracles.restoration(image, 0.1, weight_map=np.where(flat, 1e5, 1), **model)
    result = tv.denoise(image, 0.1, weight_map=np.where(flat, huge, 1), **model)
    assert rms(result, best) <= result.report.error_bound + 1e-5 < 1e-3


@pytest.mark.parametrize("tiny", [1e-3, 1e-14])
def test_a_tiny_weight_times_a_large_map_is_their_product(tiny, rng):
    image, strong = awkward((5, 6), "outliers", rng), rng.random((5, 6)) < 0.3
    model = {"regularizer": "huber", "delta": 0.3, "spacing": (3, 3)}
    best, optimum = oracles.restoration(image, 1, weight_map=np.where(strong, 1, tiny), **model)
    result = tv.denoise(image, tiny, weight_map=np.where(strong, 1 / tiny, 1), **model)
    assert rms(result, best) <= result.report.error_bound + 1e-3
    assert result.report.energy == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("tol", [None, 1, 0.1])
def test_l1_does_not_stop_early_beside_saturated_pixels(tol, rng):
    image = rng.normal(100 + 40 * (np.indices((20, 20))[1] > 9), 10).round()
    image[5, 5] = image[14, 15] = 65535
    best, _ = oracles.restoration(image, 0.7, fidelity="l1")
    assert rms(tv.denoise(image.astype(np.uint16), 0.7, fidelity="l1", tol=tol), best) < 0.5
