import ast
import doctest
import inspect
import json
import re
from pathlib import Path

import pytest
import yaml

import napari_tv as tv
from napari_tv import files

ROOT = Path(__file__).parents[1]
DOCS, PACKAGE = ROOT / "docs", ROOT / "src" / "napari_tv"
MANUAL = sorted(DOCS.glob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
MODULES = {"tv": tv, "files": files}
#: What users search for, and the page that answers it.
SEARCHES = {
    "count cells": "count-cells",
    "too smooth": "too-smooth",
    "cite": "cite",
    "methods section": "cite",
    "track": "follow-cells",
    "time-lapse": "denoise-movie",
    "cytoplasm": "measure-channel",
    "merge": "correct",
    "exclude": "correct",
    "minimum size": "correct",
    "threshold": "count-cells",
    "ROI": "count-cells",
}
#: Labels that are napari's own, or that a dock puts together from parts.
OTHER_LABELS = {"Plugins", "Ignore in left", "Ignore in right"}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def read(path):
    return path.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", read(page), re.MULTILINE | re.DOTALL)


def headings(page):
    return re.findall(r"^#+ (.*)", read(page), re.MULTILINE)


@pytest.fixture(scope="module")
def dock_source():
    return "".join(map(read, [PACKAGE / "napari.yaml", *PACKAGE.glob("widgets/**/*.py")]))


@pytest.mark.parametrize("name", [name for name in tv.__all__ if name.islower()])
def test_docstring_examples(name):
    text = inspect.getdoc(getattr(tv, name))
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("module", MODULES.values(), ids=MODULES)
def test_the_reference_lists_every_public_name(module):
    listed = re.findall(rf"^::: {module.__name__}\.(\w+)$", read(DOCS / "api.md"), re.MULTILINE)
    assert sorted(listed) == sorted(module.__all__)


@each_page
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", read(page)):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            anchors = [
                re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings(target)
            ]
            assert anchor in anchors


def test_the_contents_list_every_page():
    listed = set(re.findall(r"\]\(([\w-]+\.md)", read(DOCS / "index.md")))
    assert listed == {page.name for page in MANUAL} - {"index.md"}


def test_every_picture_is_shown():
    shown = {name for page in MANUAL for name in re.findall(r"\]\((images/[^)]+)", read(page))}
    assert shown == {path.relative_to(DOCS).as_posix() for path in DOCS.glob("images/**/*.*")}


@pytest.mark.parametrize(("phrase", "name"), SEARCHES.items())
def test_a_search_finds_its_answer_in_a_heading(phrase, name):
    """The site's search lists sections by their headings."""
    assert re.search(rf"\b{phrase}\b", "\n".join(headings(DOCS / f"{name}.md")), re.IGNORECASE)


@each_page
def test_examples_name_real_functions_and_arguments(page):
    inline = re.findall(r"`(tv\.\w+(?:\([^`]*\))?)`", read(page))
    for code in [*blocks(page, "python"), *inline]:
        for node in ast.walk(ast.parse(code)):
            member = public_member(node.func if isinstance(node, ast.Call) else node)
            if member is not None and isinstance(node, ast.Call):
                keywords = {each.arg: None for each in node.keywords if each.arg}
                inspect.signature(member).bind_partial(*node.args, **keywords)


def public_member(node):
    """What `tv.name` or `files.name` stands for, and None for any other node."""
    if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in MODULES:
        return getattr(MODULES[node.value.id], node.attr)
    return None


@each_page
def test_example_settings_load(page):
    for text in blocks(page, "json"):
        assert files.load_pipeline(json.loads(text)).steps


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.stem != "benchmarks"], ids=lambda page: page.stem
)
def test_bold_words_stand_in_the_window(page, dock_source):
    for bold in re.findall(r"\*\*(\w[^*`]*)\*\*", read(page)):
        for label in " ".join(bold.split()).split(" > "):
            assert label in OTHER_LABELS or label in dock_source


def test_the_citation_names_this_version():
    assert yaml.safe_load(read(ROOT / "CITATION.cff"))["version"] == tv.__version__
    assert f"Version {tv.__version__}." in read(DOCS / "cite.md")
