"""The rules of docs/architecture.md that import-linter cannot state."""

import ast
import collections
import importlib
import re
import subprocess
import sys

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


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_says_what_it_is_for(folder):
    assert importlib.import_module(folder).__doc__


def test_each_class_and_type_alias_is_defined_once():
    names = collections.Counter()
    for folder in FOLDERS:
        names.update(node.name for node in statements(folder, ast.ClassDef))
        names.update(getattr(node.targets[0], "id", "") for node in statements(folder, ast.Assign))
        names.update(getattr(node.target, "id", "") for node in statements(folder, ast.AnnAssign))
    assert [
        n for n, count in names.items() if count > 1 and n[:1].isupper() and n != n.upper()
    ] == []


@pytest.mark.parametrize("folder", FOLDERS)
def test_no_private_name_is_imported_from_another_module(folder):
    for node in statements(folder, ast.ImportFrom):
        if node.level or node.module.startswith("cloudroute"):
            assert [alias.name for alias in node.names if alias.name.startswith("_")] == []


def test_every_function_class_and_constant_is_used():
    tops = (*PACKAGES, "tests", "benchmarks", "docs")
    paths = [path for top in tops for path in ROOT.glob(f"{top}/**/*.py")]
    words = collections.Counter(w for p in paths for w in re.findall(r"\w+", p.read_text("utf-8")))
    for folder in FOLDERS:
        for module in statements(folder, ast.Module):
            plain = [node for node in module.body if not getattr(node, "decorator_list", None)]
            names = [
                getattr(getattr(n, "targets", [n])[0], "id", getattr(n, "name", "")) for n in plain
            ]
            assert [name for name in names if name and words[name] < 2] == []


@pytest.mark.parametrize(
    "term",
    [
        "uniformization",
        "value_iteration",
        "policy_iteration",
        "linear_program",
        "bernoulli_split",
        "whittle_index",
        "ppo",
        "dqn",
    ],
)
def test_a_term_of_the_field_names_a_file(term):
    assert [folder for folder in FOLDERS.values() if (folder / f"{term}.py").is_file()]


WITHOUT_LARGE_LIBRARIES = """
import sys
sys.modules.update(dict.fromkeys(["torch", "matplotlib", "polars", "onnx", "onnxruntime"]))
import gymnasium as gym
from cloudroute_baselines import compare, solve
from cloudroute_cli import main

env = gym.make("CloudRoute-v0")
env.reset(seed=0)
assert env.step(0)[1] == 0.8
assert compare("tiny", "optimal,bs,io,pi,rb")["optimal"].gap_percent == 0 < solve("tiny").profit
sys.exit(main(["compare", "tiny", "--policies", "optimal,bs,io,pi,rb"]))
"""


def test_the_core_needs_none_of_the_large_libraries():
    done = subprocess.run([sys.executable, "-c", WITHOUT_LARGE_LIBRARIES], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
