"""The rules of docs/architecture.md that import-linter cannot state."""

import ast
import collections
import importlib
import re
from importlib.util import resolve_name

import pytest

from support import ROOT

PACKAGES = [
    "cloudroute_env",
    "*/cloudroute_baselines",
    "*/cloudroute_training",
    "*/cloudroute_teaching",
    "cloudroute_cli",
]
FOLDERS = {
    ".".join(init.parent.relative_to(top.parent).parts): init.parent
    for pattern in PACKAGES
    for top in ROOT.glob(pattern)
    for init in top.rglob("__init__.py")
}


def statements(folder, kind, files="*.py"):
    for path in FOLDERS[folder].glob(files):
        yield from (node for node in ast.walk(ast.parse(path.read_bytes())) if type(node) is kind)


def offers(folder):
    """What a folder's `__init__.py` imports from its own modules, or defines."""
    names = set()
    for node in ast.parse((FOLDERS[folder] / "__init__.py").read_bytes()).body:
        if isinstance(node, ast.ImportFrom) and node.level:
            names |= {alias.asname or alias.name for alias in node.names}
        elif isinstance(node, ast.FunctionDef | ast.AnnAssign):
            names.add(getattr(node, "name", None) or node.target.id)
    return names


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_says_what_it_is_for(folder):
    assert importlib.import_module(folder).__doc__


@pytest.mark.parametrize("folder", FOLDERS)
def test_other_folders_are_used_only_through_what_they_offer(folder):
    for node in statements(folder, ast.Import):
        assert all(a.name in FOLDERS for a in node.names if a.name.startswith("cloudroute"))
    for node in statements(folder, ast.ImportFrom):
        source = resolve_name("." * node.level + (node.module or ""), folder)
        own = source == folder or (source.rpartition(".")[0] == folder and source not in FOLDERS)
        if source.startswith("cloudroute") and not own and source != "cloudroute_baselines.agent":
            assert source in FOLDERS
            names = {alias.name for alias in node.names if f"{source}.{alias.name}" not in FOLDERS}
            assert names <= offers(source), source


def test_an_internal_folder_offers_only_what_is_used():
    paths = [
        path
        for top in (*PACKAGES, "tests", "benchmarks", "docs")
        for path in ROOT.glob(f"{top}/**/*.py")
    ]
    words = {path: set(re.findall(r"\w+", path.read_text(encoding="utf-8"))) for path in paths}
    for folder, place in FOLDERS.items():
        if not hasattr(importlib.import_module(folder), "__all__"):
            own = statements(folder, ast.Name, "__init__.py")
            elsewhere = (found for path, found in words.items() if path.parent != place)
            assert offers(folder).difference([node.id for node in own], *elsewhere) == set(), folder


def test_each_class_and_type_alias_is_defined_once():
    names = collections.Counter()
    for folder in FOLDERS:
        names.update(node.name for node in statements(folder, ast.ClassDef))
        names.update(getattr(node.targets[0], "id", "") for node in statements(folder, ast.Assign))
        names.update(getattr(node.target, "id", "") for node in statements(folder, ast.AnnAssign))
    assert [
        n for n, count in names.items() if count > 1 and n[:1].isupper() and n != n.upper()
    ] == []
