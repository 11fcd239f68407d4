"""Images and readers that the tests of folder runs share."""

import csv
from pathlib import Path

import numpy as np
import tifffile

#: The middles of cells in a field of 96 × 96. The last one lies on the border.
PLACES = [(24, 24), (24, 68), (68, 30), (66, 88)]


def cells(seed=0, places=PLACES):
    """Nuclei of radius 7, cells of radius 15, and a marker of 100, 200 and so on in the cells."""
    rows, columns = np.indices((96, 96))
    image = np.full((3, 96, 96), 20.0)
    for number, (y, x) in enumerate(places, 1):
        distance = np.hypot(rows - y, columns - x)
        image[0, distance < 7] = 300
        image[1, distance < 15] = 200
        image[2, distance < 15] = 100 * number
    return np.random.default_rng(seed).poisson(image).astype("u2")


def write(path, data, axes="CYX"):
    """With pixels of 0.5 µm."""
    Path(path).parent.mkdir(exist_ok=True, parents=True)
    metadata = {"axes": axes, "unit": "um"}
    tifffile.imwrite(path, data, imagej=True, resolution=(2, 2), metadata=metadata)


def rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
