"""Automatic denoising and beside peers that are tuned on the truth."""

from functools import partial

import numpy as np
from scipy import ndimage
from skimage import data, io, restoration

import napari_tv as tv

from .measure import at_least, at_most, duration, race, timed

once = partial(timed, rounds=2, seconds=0)


def psnr(image, truth, peak=255):
    return 10 * np.log10(peak**2 / np.mean((np.asarray(image, float) - truth) ** 2))


def fitted_psnr(image, truth):
    values = np.asarray(image, float)
    return psnr(np.polyval(np.polyfit(values.ravel(), truth.ravel(), 1), values), truth)


def choice(result):
    parameters = result.parameters
    return parameters["regularizer"] + ", stabilised" * bool(parameters.get("stabilize"))


def frames(folder):
    for path in sorted((folder / "fluorescence").glob("*_noisy.*")):
        truth = io.imread(path.with_name(path.name.replace("noisy", "clean"))).astype(float)
        yield path.stem.removesuffix("_noisy"), io.imread(path).astype(np.float32), truth


def non_local_means(image):
    return restoration.denoise_nl_means(image, 5, 6, 5.0)


def mirrored_out(image, shape):
    return np.pad(image, [(0, n - m) for n, m in zip(shape, image.shape, strict=True)], "symmetric")


def fluorescence(folder):
    yield (
        "Frame",
        "Best Gaussian blur",
        "Best plain TV",
        "Ours, nothing set",
        "Choice",
        "Time",
        "÷ non-local means'",
    )
    rows = []
    for name, noisy, truth in frames(folder):
        blurs = (ndimage.gaussian_filter(noisy, width) for width in np.geomspace(0.5, 4, 25))
        plain = (tv.denoise(noisy, weight) for weight in np.geomspace(2, 80, 25))
        (seconds, ours), (peer, _) = race(
            partial(tv.denoise, noisy), partial(non_local_means, noisy)
        )
        scores = [max(fitted_psnr(u, truth) for u in tries) for tries in (blurs, plain, [ours])]
        rows.append([*scores, seconds, seconds / peer])
        cells = (f"{score:.2f} dB" for score in scores)
        yield name, *cells, choice(ours), duration(seconds), f"{seconds / peer:.2f}×"
    blur, plain, ours, seconds, ratio = np.mean(rows, axis=0)
    ours, ratio = at_least(ours, 31.05, " dB", 4), at_most(ratio, 1, digits=2)
    yield "Mean", f"{blur:.2f} dB", f"{plain:.2f} dB", ours, "", duration(seconds), ratio


def known_truth():
    yield "Image", "σ", "Best weight", "Nothing set", "Short by", "Choice", "Time"
    for name, clean in (("camera", data.camera()), ("phantom", 255 * data.shepp_logan_phantom())):
        for sigma in (10, 20, 40):
            noisy = clean + np.random.default_rng(0).normal(0, sigma, clean.shape)
            best = max(psnr(tv.denoise(noisy, w * sigma), clean) for w in np.geomspace(0.4, 2, 30))
            seconds, ours = once(partial(tv.denoise, noisy))
            score = psnr(ours, clean)
            short = at_most(round(best - score, 2) + 0, 0.3, " dB")
            yield (
                name,
                sigma,
                f"{best:.2f} dB",
                f"{score:.2f} dB",
                short,
                choice(ours),
                duration(seconds),
            )


def sizes(folder):
    yield "Input", "Choice", "Iterations", "Time", "÷ non-local means'"
    frame = list(frames(folder))[1][1]
    large = mirrored_out(frame, (2048, 2048))
    (seconds, ours), (peer, _) = race(
        partial(tv.denoise, large), partial(non_local_means, large), rounds=2
    )
    yield (
        "2048²",
        choice(ours),
        ours.report.iterations,
        duration(seconds),
        at_most(seconds / peer, 0.5, digits=2),
    )
    stack = mirrored_out(io.imread(folder / "stacks" / "chromosomes.tif"), (64, 256, 256))
    seconds, ours = once(partial(tv.denoise, stack, spacing=(0.15, 0.0339, 0.0339)))
    yield "64 × 256 × 256", choice(ours), ours.report.iterations, duration(seconds), ""
    settings, start = tv.denoise(frame).parameters, tv.WarmStart()
    weights = iter(settings["weight"] * 1.1 ** (np.arange(1000) % 2))
    seconds, ours = timed(
        lambda: tv.denoise(frame, **settings | {"weight": next(weights)}, warm_start=start)
    )
    yield (
        "512², after a step of the weight",
        choice(ours),
        ours.report.iterations,
        at_most(seconds, 0.1, " s", 2),
        "",
    )


def models():
    yield "Model", "Time", "Iterations"
    noisy = data.camera() + np.random.default_rng(0).normal(0, 20, (512, 512))
    holes = np.random.default_rng(1).random(noisy.shape) < 0.3
    calls = {
        "Huber": partial(tv.denoise, noisy, 16, regularizer="huber"),
        "TGV": partial(tv.denoise, noisy, 16, regularizer="tgv"),
        "ℓ1": partial(tv.denoise, noisy, 0.7, fidelity="l1"),
        "Inpainting 30 %": partial(tv.denoise, noisy, 16, mask=holes),
        "`sigma=20`": partial(tv.denoise, noisy, sigma=20),
        "`window=6`": partial(tv.denoise, noisy, window=6),
        "Posterior mean": partial(tv.posterior_mean, noisy, 24, sigma=20),
    }
    for name, call in calls.items():
        seconds, result = once(call)
        yield name, duration(seconds), result.report.iterations


TABLES = [fluorescence, known_truth, sizes, models]
