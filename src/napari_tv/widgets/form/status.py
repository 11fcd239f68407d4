"""What a dock says below its form: a run's time and warnings, and links to what may come next."""

import html
from collections.abc import Callable, Mapping

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel

from ...core.results import InspectionWarning, UndersamplingWarning

_LINK_STYLE = "color: #3d95e0; white-space: nowrap;"  # readable in the dark and the light theme


class Links(QLabel):
    """A line of links. It is apart from the status, where users' text has to stay plain."""

    def __init__(self) -> None:
        super().__init__(textFormat=Qt.TextFormat.RichText, wordWrap=True, visible=False)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextBrowserInteraction)
        self.actions_by_text: dict[str, Callable[[], None]] = {}
        self.linkActivated.connect(self._follow)

    def offer(self, actions: Mapping[str, Callable[[], None]]) -> None:
        self.actions_by_text = dict(actions)
        links = [
            f'<a href="{number}" style="{_LINK_STYLE}">{html.escape(text)}</a>'
            for number, text in enumerate(actions)
        ]
        self.setText(" · ".join(links))
        self.setVisible(bool(links))

    def _follow(self, number: str) -> None:
        list(self.actions_by_text.values())[int(number)]()


def merged(warnings: list[Warning]) -> list[str]:
    """Each once, and all that the inspection has found in one sentence."""
    findings, others, coarse = list[str](), list[str](), list[str]()
    for warning in warnings:
        if isinstance(warning, InspectionWarning) and warning.findings:
            findings += warning.findings
        elif isinstance(warning, UndersamplingWarning):  # each channel's PSF tells the same
            coarse = [str(warning)]
        else:
            others.append(str(warning))
    # A finding that goes on to advice comes last.
    clauses = sorted(dict.fromkeys(findings), key=lambda clause: ". " in clause)
    opening = [f"The image has {', and '.join(clauses)}."] if clauses else []
    return [*opening, *dict.fromkeys(others), *coarse]


def duration(seconds: float) -> str:
    if seconds > 120:
        return f"{seconds / 60:.0f} min"
    return f"{seconds:.0f} s" if seconds > 9.9 else f"{seconds:.2g} s"
