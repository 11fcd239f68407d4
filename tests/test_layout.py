import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "src" / "napari_tv"


def test_no_import_cycle():
    graph = grimp.build_graph("napari_tv", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) > 100


@pytest.mark.parametrize(
    "path", sorted(PACKAGE.glob("*/**/__init__.py")), ids=lambda p: p.parent.name
)
def test_each_package_says_where_to_start(path):
    text = ast.get_docstring(ast.parse(path.read_text(encoding="utf-8")))
    named = re.findall(r"`([\w/.]+)`", text)
    assert any(
        (path.parent / name).exists() or (path.parent / f"{name}.py").exists() for name in named
    )
    assert all((path.parent / name).exists() for name in named if name.endswith(".py"))


def test_the_architecture_page_names_files_that_exist():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    names = re.findall(r"`(\w+/[\w/]+\.py)`", page)
    assert len(names) > 30
    for name in names:
        assert any((base / name).exists() for base in (ROOT, PACKAGE, PACKAGE / "solvers")), name
