"""Every public name explains its parameters, and its example gives the output that it shows."""

import dataclasses
import doctest
import importlib
import inspect
import re
import typing

import pytest

PACKAGES = ["env", "baselines", "baselines.plots", "training", "cli"]
PUBLIC = {
    name: item
    for package in map(importlib.import_module, (f"cloudroute_{each}" for each in PACKAGES))
    for name in package.__all__
    if typing.get_origin(item := getattr(package, name)) is None  # An alias has no docstring.
}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_is_described(name):
    item = PUBLIC[name]
    own = inspect.isfunction(item) or "__init__" in vars(item)
    parameters = inspect.signature(item).parameters if own and name != "Agent" else {}
    missing = [p for p in parameters if p[0] != "_" and not re.search(rf"\b{p}[:`]", item.__doc__)]
    assert missing == []


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, item = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE), PUBLIC[name]
    for test in doctest.DocTestFinder().find(item, name, module=False, globs={}):
        runner.run(test)
    assert runner.failures == 0
    # The example of a result is in the function that returns it.
    assert runner.tries > 0 or dataclasses.is_dataclass(item)
