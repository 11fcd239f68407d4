import math

import pytest


def test_a_number_announces_its_value_when_typing_ends(open_dock):
    user, heard = open_dock("Denoise", live=False), []
    weight = user.dock.fields["weight"]
    weight.changed.connect(heard.append)
    user.type("weight", "12,5")
    weight.value = 1e-9
    weight.value = 1e-9
    user.type("weight", "")
    assert heard == [12.5, 1e-9, None]
    user.type("weight", "abc")
    assert math.isnan(heard[-1])


def test_several_numbers_change_as_one(open_dock):
    dock, heard = open_dock("Stereo").dock, []
    dock.fields["disparity_range"].changed.connect(heard.append)
    for _ in range(2):
        dock.set(disparity_range=(-3, 8))
    for wrong in (5, (1, 2, 3, 4)):
        with pytest.raises(ValueError, match="Range takes"):
            dock.set(disparity_range=wrong)
    assert heard == [(-3, 8)]
