import numpy as np
import pytest
from scipy import ndimage

import napari_tv as tv

SPACING = (2.5, 1, 1)


@pytest.mark.parametrize("photons", [1, 10])
def test_nuclei_that_fill_a_volume_are_counted_with_a_warning(photons, rng):
    grid = np.moveaxis(np.indices((24, 80, 80)), 0, -1) * SPACING
    centres, light = [], np.zeros(grid.shape[:-1])
    for centre in rng.uniform(4, (56, 76, 76), (3000, 3)):
        if all(np.linalg.norm(centre - other) > 14 for other in centres):
            centres.append(centre)
            light[np.linalg.norm(grid - centre, axis=-1) < 8.5] = rng.uniform(5, 12)
    image = rng.poisson(photons * (3 + ndimage.gaussian_filter(light, 1)))
    with pytest.warns(tv.DetectionWarning, match="packed"):
        labels = tv.balloon(image, spacing=SPACING).labels
    found = labels[*np.rint(np.divide(centres, SPACING)).astype(int).T]
    assert len(set(found) - {0}) > 0.75 * len(centres)
    assert labels.max() < 1.1 * len(centres)


def test_a_shaded_empty_volume_is_not_packed(rng):
    y, x = np.indices((16, 96, 96))[1:] / 96 - 0.5
    image = rng.poisson(50 * np.exp(-4 * (x * x + y * y)))
    with pytest.warns(UserWarning, match="No objects"):
        assert not tv.balloon(image, spacing=SPACING).labels.any()
