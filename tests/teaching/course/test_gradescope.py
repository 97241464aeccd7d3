"""The autograder's zip, run from its own files."""

import json
import os
import re
import subprocess
import sys
import zipfile
from importlib.metadata import packages_distributions, requires

import pytest

from cloudroute_cli import main
from course_support import RIGHT, write

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")]


def names(requirements):
    return {re.match(r"[\w-]+", each)[0].lower().replace("_", "-") for each in requirements}


@pytest.fixture
def top(course, tmp_path):
    """Gradescope's folder. This Python stands in for that of setup.sh, with as few libraries."""
    words = ["--assignment", "1", "--course", str(course), "--out", str(tmp_path / "a.zip")]
    assert [main(["course", "gradescope", *words]) for _ in range(2)] == [0, 2]
    zipfile.ZipFile(tmp_path / "a.zip").extractall(tmp_path / "source")
    asked = names((tmp_path / "source/requirements.txt").read_text().split())
    absent = names(requires("cloudroute-env")) - asked
    blocked = [name for name, owners in packages_distributions().items() if names(owners) <= absent]
    assert "torch" in blocked
    blocking = f"import sys; sys.modules.update(dict.fromkeys({blocked}))"
    write(tmp_path, {"venv/sitecustomize.py": blocking})
    python = f'#!/bin/sh\nPYTHONPATH="{tmp_path}/venv" exec "{sys.executable}" "$@"\n'
    write(tmp_path, {"venv/bin/python": python, "submission/hw/evaluate.py": RIGHT})
    (tmp_path / "venv/bin/python").chmod(0o700)
    return tmp_path


def autograde(top, metadata):
    write(top, {"submission_metadata.json": metadata})
    line, settings = ["bash", top / "source/run_autograder"], os.environ | {"AUTOGRADER": str(top)}
    done = subprocess.run(line, env=settings, capture_output=True, text=True)
    return json.loads((top / "results/results.json").read_text()), done.stderr


def test_a_group_is_marked_alike_whoever_hands_in_and_a_failure_leaves_results(top, grade):
    users = [{"email": "bo@example.org", "name": "Bo"}, {"email": "Ada@example.org", "sid": None}]
    results, _ = autograde(top, json.dumps({"users": users}))
    alone = grade(top / "submission", student="ada@example.org, bo@example.org")
    assert (results["score"], results["tests"]) == (25, list(alone.values()))
    assert autograde(top, json.dumps({"users": users[::-1]}))[0] == results
    results, errors = autograde(top, "{")
    assert (results["score"], "JSONDecodeError" in errors) == (0, True)
    assert "this is no mark" in results["output"]
