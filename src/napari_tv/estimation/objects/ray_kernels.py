"""Compiled loops over the rays and the windows round seeds.

Every grid has three axes here: a plane has a middle axis of length 1. Rays lie on great circles
through the first axis, of which a plane has one.
"""

import math

import numpy as np

from ...core.jit import fast_kernel, kernel

OUTSIDE, FREE, IN_SEED = 0, 1, 2

_WIDEST_JUMP = 3  # samples from one ray's outline to the next; bending further never pays


@fast_kernel
def sample_rays(
    level: np.ndarray, centres: np.ndarray, offsets: np.ndarray, first: int, out: np.ndarray
) -> None:
    """Interpolate a (*grid, features) level at each centre plus (rays, samples, 3) offsets, into
    `out[seed, ray, first + sample]`.
    """
    nz, ny, nx, features = level.shape
    for seed in range(len(centres)):
        for ray in range(offsets.shape[0]):
            for sample in range(offsets.shape[1]):
                z = min(max(centres[seed, 0] + offsets[ray, sample, 0], 0.0), nz - 1.0)
                y = min(max(centres[seed, 1] + offsets[ray, sample, 1], 0.0), ny - 1.0)
                x = min(max(centres[seed, 2] + offsets[ray, sample, 2], 0.0), nx - 1.0)
                i, j, k = int(z), int(y), int(x)
                below, right = min(i + 1, nz - 1), min(k + 1, nx - 1)
                for row in range(j, min(j + 2, ny)):
                    share = 1 - abs(y - row)
                    for f in range(features):
                        near = level[i, row, k, f] * (k + 1 - x) + level[i, row, right, f] * (x - k)
                        far = level[below, row, k, f] * (k + 1 - x)
                        far += level[below, row, right, f] * (x - k)
                        out[seed, ray, first + sample, f] += share * (near + (far - near) * (z - i))


@kernel
def trace_rays(
    pieces: np.ndarray, centres: np.ndarray, offsets: np.ndarray, out: np.ndarray
) -> None:
    """Mark the samples that are FREE or IN_SEED. A ray ends at the border or a negative pixel."""
    nz, ny, nx = pieces.shape
    for seed in range(len(centres)):
        for ray in range(offsets.shape[0]):
            for sample in range(offsets.shape[1]):
                i = math.floor(centres[seed, 0] + offsets[ray, sample, 0] + 0.5)
                j = math.floor(centres[seed, 1] + offsets[ray, sample, 1] + 0.5)
                k = math.floor(centres[seed, 2] + offsets[ray, sample, 2] + 0.5)
                if not (0 <= i < nz and 0 <= j < ny and 0 <= k < nx) or pieces[i, j, k] < 0:
                    break
                out[seed, ray, sample] = IN_SEED if pieces[i, j, k] == seed + 1 else FREE


@fast_kernel
def best_loops(scores: np.ndarray, bending: float, path: np.ndarray) -> None:
    """For (loops, rays, samples) scores, the sample on each ray that gives the highest sum, less
    `bending` times the squared jumps. Viterbi's algorithm goes round twice, and the middle turn,
    which has all but forgotten the free ends, is kept.
    """
    loops, rays, samples = scores.shape
    came_from = np.empty((2 * rays, samples), np.int32)
    totals = np.empty((2, samples), np.float32)
    for loop in range(loops):
        for j in range(samples):
            totals[0, j] = 0
        for turn in range(2 * rays):
            old, ray = turn % 2, turn % rays
            for j in range(samples):
                best, origin = totals[old, j], j
                for i in range(max(j - _WIDEST_JUMP, 0), min(j + _WIDEST_JUMP + 1, samples)):
                    total = totals[old, i] - np.float32(bending * (i - j) * (i - j))
                    if total > best:
                        best, origin = total, i
                totals[1 - old, j], came_from[turn, j] = best + scores[loop, ray, j], origin
        end = 0
        for j in range(samples):
            if totals[0, j] > totals[0, end]:
                end = j
        for turn in range(2 * rays - 1, rays // 2 - 1, -1):
            path[loop, turn % rays] = end
            end = came_from[turn, end]


@fast_kernel
def paint_stars(
    centres: np.ndarray,
    radii: np.ndarray,
    boxes: np.ndarray,
    steps: np.ndarray,
    owners: np.ndarray,
    reach: np.ndarray,
) -> None:
    """Lower `reach` to each pixel's distance from a centre over that star's radius, and note the
    star in `owners`. `radii` is (stars, azimuths all round, polar angles from pole to pole).
    """
    stars, azimuths, polars = radii.shape
    for star in range(stars):
        for i in range(boxes[star, 0, 0], boxes[star, 1, 0]):
            z = (i - centres[star, 0]) * steps[0]
            for j in range(boxes[star, 0, 1], boxes[star, 1, 1]):
                y = (j - centres[star, 1]) * steps[1]
                for k in range(boxes[star, 0, 2], boxes[star, 1, 2]):
                    x = (k - centres[star, 2]) * steps[2]
                    polar = math.atan2(math.sqrt(x * x + y * y), z) / math.pi * (polars - 1)
                    azimuth = (math.atan2(y, x) / (2 * math.pi) + 1) * azimuths
                    p, a = min(int(polar), polars - 2), int(azimuth)
                    radius = 0.0
                    for side in range(a, a + 2):
                        low, high = (
                            radii[star, side % azimuths, p],
                            radii[star, side % azimuths, p + 1],
                        )
                        radius += (1 - abs(azimuth - side)) * (low + (high - low) * (polar - p))
                    ratio = math.sqrt(x * x + y * y + z * z) / radius
                    if ratio < reach[i, j, k]:
                        reach[i, j, k], owners[i, j, k] = ratio, star + 1


@kernel
def flood(
    labels: np.ndarray,
    queue: np.ndarray,
    filled: int,
    jumps: np.ndarray,
    colours: np.ndarray,
    outside: np.ndarray,
    axis: np.ndarray,
    limits: tuple[float, float, float],
) -> int:
    """Spread flat `labels`, which have a negative rim, from the first `filled` pixels of `queue`
    into the free pixels of their colour. Returns how many pixels the queue then holds.

    `limits` are the least and the most along a label's axis, and the most across it.
    """
    head = 0
    while head < filled:
        label = labels[queue[head]]
        for jump in jumps:
            pixel = queue[head] + jump
            if labels[pixel] != 0:
                continue
            along = square = scale = 0.0
            for f in range(colours.shape[1]):
                offset = colours[pixel, f] - outside[label, f]
                along += offset * axis[label, f]
                square += offset * offset
                scale += axis[label, f] * axis[label, f]
            if limits[0] < along < limits[1] and square * scale - along**2 < limits[2] ** 2:
                labels[pixel], queue[filled] = label, pixel
                filled += 1
        head += 1
    return filled
