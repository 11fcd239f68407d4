"""The dialog that lists a pipeline's steps before they are run on a folder, or saved."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QFrame,
    QLabel,
    QListWidget,
    QListWidgetItem,
    QScrollArea,
    QSpinBox,
    QVBoxLayout,
    QWidget,
)

from ...core.threads import thread_count
from ...workflow.methods import step_lines
from ..layers.chain import Chain, Step
from .panel import PROBLEM_STYLE

_SIZE = (520, 380)  # screen pixels; a step fits on two lines
_LISTED_BRANCHES = 5  # rows that show without scrolling


class Branch(NamedTuple):
    """Steps that the pipeline may end in."""

    title: str
    steps: Sequence[Step]
    ticked: bool


class Confirmation(QDialog):
    """`then` gets the chain of the ticked branches, and the number of jobs."""

    def __init__(
        self,
        parent: QWidget,
        title: str,
        branches: Sequence[Branch],
        then: Callable[[Chain, int], None],
        offers_jobs: bool = False,
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(*_SIZE)
        self._branches = branches
        self.caveats, self.steps = _text(), _text()
        self.caveats.setStyleSheet(PROBLEM_STYLE)
        body = QWidget()
        column = QVBoxLayout(body)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(self.caveats)
        column.addWidget(self.steps, 1)
        scroll = QScrollArea(widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
        scroll.setWidget(body)
        self.ticks = QListWidget()
        for branch in branches:
            item = QListWidgetItem(branch.title, self.ticks)
            item.setCheckState(Qt.CheckState.Checked if branch.ticked else Qt.CheckState.Unchecked)
        self.jobs = QSpinBox(minimum=1, maximum=thread_count())
        self.jobs.setToolTip("Each takes a core, and the memory that one image needs.")
        self.buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        self.go = self.buttons.addButton("Continue…", QDialogButtonBox.ButtonRole.AcceptRole)
        self.go.setDefault(True)
        layout = QVBoxLayout(self)
        layout.addWidget(scroll, 1)
        if len(branches) > 1:
            layout.addWidget(QLabel("Results to make for each file, with the steps they need:"))
            layout.addWidget(self.ticks)
            rows = min(len(branches), _LISTED_BRANCHES) + 1
            self.ticks.setFixedHeight(rows * self.ticks.sizeHintForRow(0))
        if offers_jobs:
            row = QFormLayout()
            row.addRow("Files side by side", self.jobs)
            layout.addLayout(row)
        layout.addWidget(self.buttons)
        self.ticks.itemChanged.connect(self._list_steps)
        self.buttons.accepted.connect(self.accept)
        self.buttons.rejected.connect(self.reject)
        self.accepted.connect(lambda: then(self._chain(), self.jobs.value()))
        self._list_steps()

    def _chain(self) -> Chain:
        states = [self.ticks.item(row).checkState() for row in range(self.ticks.count())]
        pairs = zip(self._branches, states, strict=True)
        ticked = [branch for branch, state in pairs if state == Qt.CheckState.Checked]
        if not (ends := [step for branch in ticked for step in branch.steps]):
            raise ValueError("Tick at least one result.")
        return Chain.of(ends)

    def _list_steps(self) -> None:
        try:
            chain = self._chain()
            caveats, lines = chain.caveats, step_lines(chain.pipeline)
        except ValueError as error:
            caveats, lines = (str(error),), []
        self.caveats.setText("\n".join(caveats))
        self.caveats.setVisible(bool(caveats))
        self.steps.setText("\n".join(["Each file goes through these steps:", *lines]))
        self.go.setEnabled(bool(lines))


def _text() -> QLabel:
    label = QLabel(textFormat=Qt.TextFormat.PlainText, wordWrap=True)
    label.setAlignment(Qt.AlignmentFlag.AlignTop)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label
