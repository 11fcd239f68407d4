"""Following the nuclei of a real movie, against its public markers."""

import warnings
from itertools import pairwise

import numpy as np
import tifffile

import napari_tv as tv

from .measure import at_least, duration


def marked_ids(labels, markers):
    """The id under each marker of a frame, by the marker's track. 0 where none was found."""
    tracks = np.unique(markers[markers > 0]).tolist()
    return {track: int(np.bincount(labels[markers == track]).argmax()) for track in tracks}


def hela_movie(data):
    movie = tifffile.imread(data / "hela_movie" / "images" / "01.tif")
    markers = tifffile.imread(data / "hela_movie" / "truth" / "01_markers.tif")
    with warnings.catch_warnings(action="ignore"):
        result = tv.balloon(movie, time_axis=0)
    frames = [marked_ids(*pair) for pair in zip(result.labels, markers, strict=True)]
    pairs = list(pairwise(frames))
    kept = [old[t] == new[t] != 0 for old, new in pairs for t in old.keys() & new.keys()]
    # A true division ends one marker's track and starts two, away from the border.
    true = found = 0
    for time, (old, new) in enumerate(pairs):
        born = {
            t: np.argwhere(markers[time + 1] == t).mean(axis=0) for t in new.keys() - old.keys()
        }
        for track in old.keys() - new.keys():
            centre = np.argwhere(markers[time] == track).mean(axis=0)
            reach = 2 * result.parameters["diameter"]
            daughters = [t for t, place in born.items() if np.linalg.norm(place - centre) < reach]
            if len(daughters) >= 2:
                true += 1
                later = frames[min(time + 2, len(frames) - 1)]
                found += any(result.parents.get(later.get(t)) == old[track] for t in daughters)
    invented = len(set(result.parents.values())) - found
    yield "Markers that keep their id", "Divisions found", "Divisions invented", "Time"
    share = at_least(100 * np.mean(kept), 90, " %")
    yield share, f"{found} of {true}", invented, duration(result.report.seconds)


TABLES = [hela_movie]
