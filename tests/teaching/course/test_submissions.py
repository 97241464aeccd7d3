"""Work as students hand it in. Each layout holds a right `evaluate`, which is worth 25 points."""

import pytest

from cloudroute_cli import main
from cloudroute_teaching.course.answers import solution
from cloudroute_teaching.course.submission import MOST_BYTES
from course_support import RIGHT, shares, write, zipped

pytestmark = pytest.mark.slow

BLANK = "def evaluate(P, r, policy):\n    raise NotImplementedError\n"
LAYOUTS = {
    "two folders deep": {"ada/1-chain/evaluate.py": RIGHT},
    "a package": {
        "evaluate.py": "from utils import evaluate",
        "utils/__init__.py": "from .chain import evaluate",
        "utils/chain.py": RIGHT,
    },
    "a file beside it": {"hw/evaluate.py": RIGHT + "open('data/x').read()", "hw/data/x": ""},
    "a helper above it": {"hw/evaluate.py": "from common import evaluate", "common.py": RIGHT},
    "a helper with a library's name": {"evaluate.py": "from queue import *", "queue.py": RIGHT},
    "an unused copy.py": {"evaluate.py": "import scipy.linalg\n" + RIGHT, "old/copy.py": ""},
    "options": {"evaluate.py": "import argparse\nargparse.ArgumentParser().parse_args()\n" + RIGHT},
    "a main block": {"evaluate.py": RIGHT + "print('λ')\nif __name__ == '__main__': input()"},
    "a log beside it": {"evaluate.py": RIGHT + "open(__file__ + '.log', 'w').write('x')"},
    "another task with a capital": {"evaluate.py": "import Rates\n" + RIGHT, "Rates.py": ""},
    "a declared encoding": {
        "evaluate.py": ("# coding: cp1252\n# Índice\n" + RIGHT).encode("cp1252")
    },
    "Notepad": {"Evaluate.PY.txt": ("# λ\n" + RIGHT).replace("\n", "\r\n").encode("utf-16")},
    "a second download": {"evaluate (1).py": RIGHT, "evaluate.py": BLANK},
    "the handout beside it": {"final/evaluate.py": RIGHT, "1-chain/evaluate.py": BLANK},
    "an old version below it": {"evaluate.py": RIGHT, "old/evaluate.py": "1 / 0"},
    "a zip by Finder": {"a.zip": zipped({"é/evaluate.py": RIGHT, "__MACOSX/é/evaluate.py": "\0"})},
    "a zip by PowerShell in a zip": {"A.ZIP": zipped({"b.zip": zipped({"c\\evaluate.py": RIGHT})})},
    "an environment": {"src/evaluate.py": RIGHT, "env/lib/site-packages/x/evaluate.py": "1"},
    "a huge file": {"evaluate.py": RIGHT, "video.mp4": bytes(MOST_BYTES + 1)},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_right_code_earns_its_points(layout, grade, tmp_path):
    test = grade(write(tmp_path, LAYOUTS[layout]))["evaluate"]
    assert test["score"] == 25, test["output"]


@pytest.mark.parametrize(
    ("files", "told"),
    [
        (
            {"evaluate.ipynb": "{}"},
            "There is no file evaluate.py. These files were found: evaluate.ipynb",
        ),
        ({"hw.zip": "damaged"}, "found: hw.zip"),
        ({}, "No files were found"),
        (
            {"a/evaluate.py": RIGHT, "b/evaluate.py": RIGHT + "1"},
            "one of: a/evaluate.py, b/evaluate.py",
        ),
        ({"evaluate.py": "def solve(): pass"}, "evaluate.py has no function evaluate"),
        ({"evaluate.py": "\ndef evaluate(:"}, "(evaluate.py, line 2)"),
    ],
)
def test_what_cannot_be_marked_is_named(files, told, grade, tmp_path):
    test = grade(write(tmp_path, files), "--assignment", 1)["evaluate"]
    assert test["score"] == 0
    assert told in test["output"]


def test_a_task_that_crashes_takes_no_other_with_it(grade, tmp_path):
    files = {f"{name}.py": solution(name) for name in ("rates", "transitions", "evaluate")}
    write(tmp_path, {"work.zip": zipped(files | {"rewards.py": "import os; os.abort()"})})
    assert shares(grade(tmp_path / "work.zip")) == [1, 0, 1, 1]


def test_neither_a_link_nor_a_path_leads_to_the_solutions_or_the_secret(course, grade, tmp_path):
    solved, secret = course / "solutions/1-chain", course / "course.json"
    files = {
        "rates.py": f"exec(open({str(solved / 'rates.py')!r}).read())",
        "rewards.py": f"raise Exception(open({str(secret)!r}).read())",
        "up.zip": zipped({"../../transitions.py": "1"}),
    }
    (write(tmp_path, files) / "evaluate.py").symlink_to(solved / "evaluate.py")
    told = [test["output"] for test in grade(tmp_path).values()]
    assert ["PermissionError" in each for each in told] == [True, True, False, False]
    assert all(each.startswith("There is no file") for each in told[2:])


def test_files_of_two_assignments_get_a_question(course, tmp_path, capsys):
    write(tmp_path, {"rates.py": "", "sarsa.py": ""})
    assert (
        main(
            ["course", "grade", str(tmp_path), "--student", "1", "--course", str(course), "--json"]
        )
        == 2
    )
    assert "--assignment. These files were found: rates.py, sarsa.py" in capsys.readouterr().err
