import numpy as np
import pytest

IMAGE = np.zeros((8, 8), int)


@pytest.mark.parametrize("by", ["hand", "script"])
def test_the_first_pick_stays_in_every_layer_list(viewer, open_dock, by):
    for name in ("a", "b", "c"):
        viewer.add_image(IMAGE, name=name)
        viewer.add_labels(IMAGE, name=f"{name} labels")
        viewer.add_points([[1, 1]], name=f"{name} points")
    lists = {
        "Curvature flow": {"shape": "a points"},
        "Stereo": {"right": "c", "left": "b"},
        "Balloon": {"image": "a", "seeds": "b labels"},
        "Segment": {"image": "a", "scribbles": "a points"},
    }
    for title, picks in lists.items():
        user = open_dock(title, **({"live": False} if title == "Segment" else {}))
        for field, name in picks.items():
            assert user.dock.value(field).name != name
            if by == "hand":
                user.pick(field, name)
            else:
                user.dock.fields[field].value = viewer.layers[name]
        viewer.layers["a"].scale = (2, 2)
        viewer.layers["c labels"].name = f"{title} renames"
        viewer.layers[f"{title} renames"].name = "c labels"
        assert {field: user.dock.value(field).name for field in picks} == picks
        viewer.window.remove_dock_widget(user.frame)


def test_a_guess_follows_the_layers_unless_one_is_picked(viewer, open_dock):
    user = open_dock("Balloon")
    first, second = (viewer.add_points([[1, 1]], name=name) for name in ("first", "second"))
    assert user.dock.value("seeds") == second
    user.pick("seeds", "second")
    viewer.add_points([[1, 1]], name="(none)")
    second.name = "renamed"
    assert user.dock.fields["seeds"].current_choice == "renamed"
    assert user.dock.fields["seeds"].choices == (None, first, second, viewer.layers[-1])
    viewer.layers.clear()
    assert user.dock.value("seeds") is None
    last = viewer.add_points([[1, 1]])
    assert user.dock.value("seeds") == last


def test_going_back_to_automatic_is_a_change(open_dock):
    user, heard = open_dock("Denoise", regularizer="tgv"), []
    user.dock.fields["regularizer"].changed.connect(heard.append)
    user.until(lambda: user.dock.fields["second_order"].visible, 5)
    user.pick("regularizer", "Automatic")
    assert heard == [None]
    assert not user.dock.fields["second_order"].visible
