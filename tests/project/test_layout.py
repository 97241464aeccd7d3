"""The rules of docs/architecture.md that import-linter cannot state."""

import ast
import collections
import importlib
from importlib.util import resolve_name

import pytest

from support import ROOT

PACKAGES = ["cloudroute_env", "*/cloudroute_baselines", "*/cloudroute_training", "cloudroute_cli"]
FOLDERS = {
    ".".join(init.parent.relative_to(top.parent).parts): init.parent
    for pattern in PACKAGES
    for top in ROOT.glob(pattern)
    for init in top.rglob("__init__.py")
}


def statements(folder, kind):
    for path in FOLDERS[folder].glob("*.py"):
        yield from (node for node in ast.walk(ast.parse(path.read_bytes())) if type(node) is kind)


def offers(folder):
    """The names that a folder's `__init__.py` lists in `__all__`, or imports under `as`."""
    init = ast.parse((FOLDERS[folder] / "__init__.py").read_bytes())
    again = [node.asname for node in ast.walk(init) if isinstance(node, ast.alias)]
    return {*importlib.import_module(folder).__all__, *again}


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_is_small_and_says_what_it_is_for(folder):
    assert len(list(FOLDERS[folder].glob("*.py"))) <= 14
    assert importlib.import_module(folder).__doc__


@pytest.mark.parametrize("folder", FOLDERS)
def test_other_folders_are_used_only_through_what_they_offer(folder):
    for node in statements(folder, ast.Import):
        assert all(a.name in FOLDERS for a in node.names if a.name.startswith("cloudroute"))
    for node in statements(folder, ast.ImportFrom):
        source = resolve_name("." * node.level + (node.module or ""), folder)
        own = source == folder or (source.rpartition(".")[0] == folder and source not in FOLDERS)
        if source.startswith("cloudroute") and not own:
            assert source in FOLDERS
            names = {alias.name for alias in node.names if f"{source}.{alias.name}" not in FOLDERS}
            assert names <= offers(source), source


def test_each_class_and_type_alias_is_defined_once():
    names = collections.Counter()
    for folder in FOLDERS:
        names.update(node.name for node in statements(folder, ast.ClassDef))
        names.update(getattr(node.targets[0], "id", "") for node in statements(folder, ast.Assign))
        names.update(getattr(node.target, "id", "") for node in statements(folder, ast.AnnAssign))
    assert [
        n for n, count in names.items() if count > 1 and n[:1].isupper() and n != n.upper()
    ] == []
