"""Run every task once on a small image, and compare the results with stored ones.

This is for platforms on which the tests take too long, and it needs only the package.
By default it repeats the results of a release from their stored settings. To check the settings
that tasks choose for themselves too, use --save on one machine and --against on another.
"""

import argparse
import importlib.metadata
import pickle
import platform
import runpy
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import napari_tv as tv

FIXTURES = Path(__file__).parents[1] / "tests" / "release"
RELEASE = FIXTURES / "326f7ec"
#: Labels and disparities that lie further apart than this many of their steps differ.
SAME_LABEL = 0.25
#: The share of pixels that may differ, since rounding can decide a tie either way.
TIED_SHARE = 0.005


def difference(task: str, now: Any, then: Any) -> tuple[float, float]:
    """How far apart two results are, and how far apart two right ones may be."""
    if np.shape(now) != np.shape(then):
        return np.inf, 0.0
    apart = np.abs(np.subtract(now, then, dtype=float))
    rms = float(np.sqrt(np.mean(apart**2)))
    if task in ("denoise", "deconvolve"):  # each is within tol of the minimiser, or has settled
        return rms, (2 if then.report.error_bound else 4) * then.parameters["tol"]
    if task == "posterior_mean":
        return rms, float(np.mean(then.std))
    return float(np.mean(~(apart <= SAME_LABEL))), TIED_SHARE


def describe_platform() -> str:
    libraries = ("numpy", "scipy", "numba", "scikit-image")
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in libraries)
    system = f"{platform.system()} {platform.machine()}"
    return f"{system}, Python {platform.python_version()}, {versions}"


def main() -> int:
    calls = runpy.run_path(str(FIXTURES / "calls.py"))["CALLS"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CALL", help=f"any of {', '.join(calls)}")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--save", type=Path, metavar="FILE", help="store this machine's results")
    mode.add_argument("--against", type=Path, metavar="FILE", help="a pickle that you saved")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in calls]:
        parser.error(f"there is no call named {', '.join(unknown)}; --help lists the calls")

    # Some inputs are flawed on purpose, and the tasks say so.
    warnings.simplefilter("ignore", tv.InspectionWarning)
    stored = pickle.loads((arguments.against or RELEASE / "results.pickle").read_bytes())
    with np.load(RELEASE / "inputs.npz") as file:
        arrays = dict(file)

    print(describe_platform(), flush=True)
    results, wrong = {}, []
    for name in arguments.names or calls:
        task, keys, options = calls[name]
        if not (arguments.save or arguments.against):
            options = stored[name].parameters
        results[name] = getattr(tv, task)(*(arrays[key] for key in keys), **options)
        if arguments.save:
            continue
        found, allowed = difference(task, results[name], stored[name])
        print(f"{name:20} differs by {found:<9.2g} and may by {allowed:.2g}", flush=True)
        if not found <= allowed:
            wrong.append(name)

    if arguments.save:
        arguments.save.write_bytes(pickle.dumps(results))
        print(f"Saved {len(results)} results in {arguments.save}.")
    elif wrong:
        print(f"These results differ too much: {', '.join(wrong)}.")
    else:
        print(f"All {len(results)} results agree.")
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main())
