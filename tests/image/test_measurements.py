"""The accuracy that the manual states for perimeters and surface areas, against closed forms."""

import numpy as np
import pytest
from scipy import special
from scipy.spatial.transform import Rotation

from napari_tv.image.measurements import measure

UPRIGHT, TILTED = np.eye(3), Rotation.from_euler("xyz", [0.4, 0.9, 0.3]).as_matrix()
z_steps = pytest.mark.parametrize("step", [1, 2, 5, 10])


def coordinates(radii, step, rotation):
    """Of each voxel along the shape's own axes, in units of its `radii`, off the grid's centre."""
    reach = np.abs(rotation).T @ radii
    grid = np.ix_(
        *(
            np.arange(-extent - shift * side, extent + side, side, dtype=np.float32)
            for extent, side, shift in zip(reach, (step, 1, 1), (0.3, 0.2, 0.6), strict=True)
        )
    )
    rows = (rotation / radii[:, None]).tolist()
    return [row[0] * grid[0] + row[1] * grid[1] + row[2] * grid[2] for row in rows]


def surface_area(mask, step):
    table = measure(mask, to_world=np.diag([step, 1, 1, 1.0]), units=["µm"] * 3)
    return table["surface area (µm²)"].item()


def ellipsoid_error(slices, step, rotation=UPRIGHT):
    a, b, c = radii = np.multiply(slices, step, dtype=float)
    mask = sum(u**2 for u in coordinates(radii, step, rotation)) < 1
    exact = 4 * np.pi * a * b * c * special.elliprg(a**-2, b**-2, c**-2)
    return surface_area(mask, step) / exact - 1


@z_steps
@pytest.mark.parametrize(
    ("slices", "rotation"), [((6, 6, 6), UPRIGHT), ((6, 11, 11), UPRIGHT), ((6, 7, 10), TILTED)]
)
def test_balls_and_ellipsoids_are_within_two_percent(slices, rotation, step):
    assert abs(ellipsoid_error(slices, step, rotation)) < 0.02


@z_steps
def test_a_slender_ellipsoid_along_z_is_within_three_percent(step):
    assert abs(ellipsoid_error((6, 6 / step, 12 / step), step)) < 0.03


@z_steps
def test_a_ball_four_slices_thick_is_within_ten_percent(step):
    assert abs(ellipsoid_error((2, 2, 2), step)) < 0.1


@z_steps
@pytest.mark.parametrize(
    ("slices", "rotation", "loss"), [(10, UPRIGHT, 0.1), (10, TILTED, 0.1), (20, UPRIGHT, 0.05)]
)
def test_a_cube_loses_a_little_at_its_edges(slices, rotation, loss, step):
    side = slices * step
    u, v, w = coordinates(np.full(3, side / 2), step, rotation)
    cube = (abs(u) < 1) & (abs(v) < 1) & (abs(w) < 1)
    assert 1 - loss < surface_area(cube, step) / (6 * side**2) < 1


@z_steps
def test_a_disc_on_long_pixels_is_within_two_percent(step):
    y, x = np.ogrid[-7:8, -7 * step : 7 * step]
    disc = np.hypot(step * (y + 0.3), x + 0.2) < 6 * step
    table = measure(disc, to_world=np.diag([step, 1, 1.0]), units=["µm"] * 2)
    assert table["perimeter (µm)"] == pytest.approx(2 * np.pi * 6 * step, rel=0.02)
