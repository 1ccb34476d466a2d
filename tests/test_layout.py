"""The rules of docs/architecture.md on folders and imports."""

import ast
import graphlib
import re
from collections import Counter, defaultdict
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.glob("pymg_*/**/*.py")
}


@cache
def imports(module):
    """Wherever they stand in it, even inside a function."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in FILES else node.module for name in names}
    return found & FILES.keys()


@pytest.mark.parametrize("depth", [1, 2, 9], ids=["packages", "folders", "modules"])
def test_imports_run_one_way(depth):
    def group(module):
        return ".".join(module.split(".")[:depth])

    graph = defaultdict(set)
    for module in FILES:
        graph[group(module)] |= set(map(group, imports(module))) - {group(module)}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


def test_problems_and_algorithms_do_not_know_each_other():
    for module in FILES:
        if (package := module.partition(".")[0]) != "pymg_studies":
            assert all(name.startswith(package) for name in imports(module)), module


def test_no_folder_is_crowded():
    sizes = Counter(path.parent for path in FILES.values() if path.stem != "__init__")
    assert {folder: size for folder, size in sizes.items() if size > 13} == {}


def test_no_check_shares_a_kernels_arithmetic():
    checks = [module for module in FILES if module.endswith(".check")]
    assert len(checks) >= 6
    assert not [name for module in checks for name in imports(module) if name.endswith(".kernel")]


def test_one_name_means_one_class_in_the_problems():
    sources = (path.read_text("utf-8") for name, path in FILES.items() if "problems" in name)
    names = Counter(
        name for text in sources for name in re.findall(r"^class ([A-Z]\w*)", text, re.M)
    )
    assert [name for name, count in names.items() if count > 1] == []
