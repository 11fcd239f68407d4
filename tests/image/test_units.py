import numpy as np
import pint
import pytest

from napari_tv.image import units
from napari_tv.image.measurements import measure

NAMES = [*units.SYMBOLS, *units._RARE_SYMBOLS]


def test_symbols_and_sizes_are_those_of_pint():
    registry = pint.get_application_registry()
    for name in [*NAMES, "1 / nanometer"]:
        theirs = f"{registry.Unit(name):~P}".replace("\u03bc", "\u00b5").replace("hr", "h")
        assert units.symbol(name) == theirs.replace("\u212b", "\u00c5")
        for base in ("meter", "second"):
            size = registry.Quantity(1, name)
            if size.is_compatible_with(base):
                assert units.ratio(name, base) / size.to(base).magnitude == pytest.approx(1)
            else:
                assert units.ratio(name, base) is None


@pytest.mark.parametrize("micro", ["\u00b5", "\u03bc", "u", "\\u00B5", "\\u03BC"])
def test_every_micro_sign_is_read_and_one_is_written(micro):
    assert units.unit_named(f"{micro}m") == "micrometer"
    assert units.unit_named(f"{micro}s") == "microsecond"
    assert units.symbol(f"{micro}m") == "\u00b5m"


@pytest.mark.parametrize("text", ["a.u.", "AU", "frame", "%", "2 (odd"])
def test_an_unknown_unit_stays_text(text):
    table = measure(np.ones((2, 3), int), {}, to_world=np.diag([2, 2, 1.0]), units=[text] * 2)
    assert table[f"area ({text}²)"] == pytest.approx([24])
    assert f"centroid x ({text})" in table
    assert units.layer_unit(text) == "pixel"


def test_units_of_another_registry_are_converted():
    other = pint.UnitRegistry()
    world, mixed = np.diag([500, 2, 1.0]), [other.nanometer, other.micrometer]
    table = measure(np.ones((2, 3), int), {}, to_world=world, units=mixed)
    assert table["area (\u00b5m²)"] == pytest.approx([6])
