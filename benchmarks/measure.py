"""Timing and memory, measured one way for everything."""

import importlib
import os
import platform
import subprocess
import sys
import time
import tracemalloc
from importlib.metadata import version
from pathlib import Path

import numpy as np


def race(*functions, rounds=3, seconds=0.3):
    """Best time and last value of each function. They take turns, so a slow spell hits all."""
    best, values = [np.inf] * len(functions), [None] * len(functions)
    for _ in range(rounds):
        for number, function in enumerate(functions):
            turn = time.perf_counter()
            while True:
                start = time.perf_counter()
                values[number] = function()
                best[number] = min(best[number], time.perf_counter() - start)
                if time.perf_counter() - turn > seconds:
                    break
    return list(zip(best, values, strict=True))


def timed(function, **options):
    return race(function, **options)[0]


def peak_bytes(function):
    """Most memory allocated at once during the call, the result included."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def process_peak_bytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux getrusage would count the parent's peak too
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return importlib.import_module("resource").getrusage(0).ru_maxrss


def in_new_process(code, parse=float, **environment):
    """What `code` prints, by default as a number."""
    command, environment = [sys.executable, "-c", code], {**os.environ, **environment}
    root = Path(__file__).parents[1]
    return parse(subprocess.check_output(command, env=environment, cwd=root, text=True))


def rms(a, b):
    return float(np.sqrt(np.mean((np.asarray(a, float) - np.asarray(b, float)) ** 2)))


def duration(seconds):
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def at_least(value, target, unit="×", digits=3):
    return (
        f"{value:.{digits}g}{unit} (target ≥ {target}{'' if value >= target else ', **missed**'})"
    )


def at_most(value, target, unit="×", digits=3):
    return (
        f"{value:.{digits}g}{unit} (target ≤ {target}{'' if value <= target else ', **missed**'})"
    )


def machine():
    processor, info = platform.processor(), Path("/proc/cpuinfo")
    if info.exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].partition(": ")[2] if names else processor
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "scikit-image"))
    return (
        f"{processor}, {os.cpu_count()} cores, {platform.system()}; "
        f"Python {platform.python_version()}, {packages}."
    )
