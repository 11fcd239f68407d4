"""Names for the images of one file."""

from collections.abc import Sequence

#: What scanners and Bio-Formats call the pictures that come with an image.
PREVIEWS = ("thumbnail", "overview", "label", "macro", "label image", "macro image")


def distinct(stated: Sequence[str]) -> list[str]:
    """The stated names if they tell the images apart, or else with numbers. One image has none."""
    names = [name.strip() for name in stated]
    if len(names) == 1:
        return [""]
    if all(names) and len({name.casefold() for name in names}) == len(names):
        return names
    return [f"{number} {name}".strip() for number, name in enumerate(names)]
