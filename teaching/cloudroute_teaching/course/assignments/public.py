"""The public tests, on an example system. Run them with: python -m pytest"""

import importlib
import json
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = json.loads(
    Path(__file__).with_name("examples.json").read_text(encoding="utf-8"),
    object_hook=lambda table: np.array(table["array"]) if "array" in table else table,
)["examples"]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda e: f"{e['function']}-{e['deadline']}")
def test_example(example: dict) -> None:
    function = getattr(importlib.import_module(example["function"]), example["function"])
    answer, right = function(*example["arguments"]), example["answers"]
    answers = [answer] if len(right) == 1 else answer
    assert len(answers) == len(right), f"return {' and '.join(right)}"
    for found, (name, expected) in zip(answers, right.items(), strict=True):
        assert np.shape(found) == np.shape(expected), f"{name} has the wrong shape"
        most = 1e-4 * max(1, np.abs(expected).max())
        np.testing.assert_allclose(found, expected, rtol=0, atol=most, err_msg=f"{name} is wrong")
