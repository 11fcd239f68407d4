"""The manual that is installed with the package, shown in a window of its own."""

from importlib import metadata
from pathlib import Path

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices, QImage, QTextDocument
from qtpy.QtWidgets import QDialog, QHBoxLayout, QPushButton, QTextBrowser, QVBoxLayout, QWidget

_FIRST_PAGE = "index.md"
_SIZE = (820, 660)  # screen pixels; fits a 1280 × 720 screen
_PICTURE_WIDTH = 700  # screen pixels; a wider picture would make the page scroll sideways
_STYLE = "QTextBrowser { background: white; color: black; font-size: 11pt; }"  # for Qt's dark links


def manual_folder() -> Path:
    """Where the pages lie: in a checkout's `docs`, or else where pip has put them."""
    checkout = Path(__file__).parents[4] / "docs"
    if (checkout.parent / "mkdocs.yml").exists():
        return checkout
    for file in metadata.files("napari-tv") or []:
        if file.parts[-2:] == ("manual", _FIRST_PAGE):
            return Path(str(file.locate())).resolve().parent
    raise OSError("The manual is missing from this installation. Install napari-tv again.")


class _Pages(QTextBrowser):
    def loadResource(self, kind: int, name: QUrl) -> object:
        if kind == QTextDocument.ResourceType.ImageResource.value:
            picture = QImage(str(manual_folder() / (name.toLocalFile() or name.path())))
            if picture.width() > _PICTURE_WIDTH:
                return picture.scaledToWidth(
                    _PICTURE_WIDTH, Qt.TransformationMode.SmoothTransformation
                )
        return super().loadResource(kind, name)


class Manual(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent, windowTitle="napari-tv manual")
        self.pages = _Pages(openLinks=False, styleSheet=_STYLE)
        self.pages.document().setDocumentMargin(20)
        self.pages.anchorClicked.connect(self._follow)
        back, contents = QPushButton("Back", enabled=False), QPushButton("Contents")
        back.clicked.connect(self.pages.backward)
        self.pages.backwardAvailable.connect(back.setEnabled)
        contents.clicked.connect(self._show_contents)
        row, column = QHBoxLayout(), QVBoxLayout(self)
        row.addWidget(back)
        row.addWidget(contents)
        row.addStretch()
        column.addLayout(row)
        column.addWidget(self.pages)
        self.resize(*_SIZE)

    def show_page(self, name: str) -> None:
        self.pages.setSource(QUrl.fromLocalFile(str(manual_folder() / name)))
        self.show()
        self.raise_()

    def _show_contents(self) -> None:
        self.show_page(_FIRST_PAGE)

    def _follow(self, link: QUrl) -> None:
        if not (link.isRelative() or link.isLocalFile()):
            QDesktopServices.openUrl(link)
            return
        if link.path():
            self.show_page(link.toLocalFile() or link.path())
        # Qt gives a Markdown heading no anchor, so it is looked for by its words.
        wanted, block = link.fragment().replace("-", ""), self.pages.document().begin()
        while wanted and block.isValid():
            words = "".join(filter(str.isalnum, block.text().lower()))
            if block.blockFormat().headingLevel() and words == wanted:
                top = self.pages.document().documentLayout().blockBoundingRect(block).top()
                self.pages.verticalScrollBar().setValue(round(top))
                return
            block = block.next()
