"""The course's folder as a lecturer writes it."""

import json
import runpy
import subprocess
import sys

import numpy as np
import pytest

from cloudroute_cli import main
from cloudroute_teaching.course.answers import fair_cases
from cloudroute_teaching.course.tasks import ASSIGNMENTS
from course_support import shares, write

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ASSIGNMENTS)
def test_solutions_get_full_marks_and_starter_code_none(name, course, grade):
    assert set(shares(grade(course / "solutions" / name))) == {1}
    assert set(shares(grade(course / "handouts" / name))) == {0}
    assert sum(task.points for task in ASSIGNMENTS[name]) == 100


def test_the_solutions_without_an_oracle_reach_the_exact_values(course):
    def solution(name, function):
        return runpy.run_path(course / "solutions" / name / f"{function}.py")[function]

    case = fair_cases(1, [])[0]
    _, lower, upper = solution("2-solvers", "value_iteration")(case.P, case.r, 2000)
    assert [lower[-1], upper[-1]] == pytest.approx([case.optimum.profit] * 2, abs=1e-9)
    contraction = solution("2-solvers", "contraction")
    (early, _, bound), (late, *_) = (contraction(case.P, case.r, 0.9, n) for n in (12, 400))
    assert 0.9 * bound < abs(late - early).max() <= bound
    weights, features = np.arange(9.0).reshape(3, 3) / 9, np.array([1, 0.5, 2])
    log_gradient = solution("5-reinforce", "log_gradient")
    moved = log_gradient(weights + 1e-6 * np.eye(3)[:, [2]] * np.eye(3)[0], features, 1)[0]
    chances, gradient = log_gradient(weights, features, 1)
    assert np.log(moved[1] / chances[1]) / 1e-6 == pytest.approx(gradient[2, 0], rel=1e-4)


def test_the_experiment_shows_the_learners_nearing_the_exact_values(course):
    folder = course / "solutions" / "4-temporal-differences"
    lines = subprocess.check_output([sys.executable, "-B", "experiment.py"], cwd=folder, text=True)
    *errors, sarsa, q_learning = (
        float(line.partition(" is ")[2].split("%")[0]) for line in lines.splitlines()
    )
    monte_carlo, td_zero = errors[::2], errors[1::2]
    assert td_zero[0] > monte_carlo[0] > monte_carlo[-1] > td_zero[-1]
    assert max(sarsa, q_learning) < 5


@pytest.mark.parametrize("name", ASSIGNMENTS)
def test_no_solution_is_in_a_handout_and_the_public_tests_tell_them_apart(name, course):
    handout = "".join(path.read_text() for path in (course / "handouts" / name).iterdir())
    for task in ASSIGNMENTS[name]:
        body = (course / "solutions" / name / f"{task.name}.py").read_text().rpartition('"""')[2]
        assert [
            line for line in body.splitlines() if len(line.strip()) > 24 and line.strip() in handout
        ] == []
    assert "the same in every run" not in handout
    line = [sys.executable, "-B", "-m", "pytest", "-q", "-p", "no:cacheprovider", "--tb=no"]
    quiet = {"env": {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}, "capture_output": True, "text": True}
    solved, unsolved = (
        subprocess.run(line, cwd=course / part / name, **quiet)
        for part in ("solutions", "handouts")
    )
    assert (solved.returncode, unsolved.returncode, "passed" in unsolved.stdout) == (0, 1, False)


def test_nothing_is_replaced_unasked_and_the_secret_is_kept(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write, marking = (
        ["course", "write", "--out", "c"],
        ["course", "grade", "c/solutions/3-indices", "--student", "7"],
    )
    assert [main(words) for words in (write, marking)] == [0, 0]
    secret, results = (
        (tmp_path / "c" / "course.json").read_text(),
        (tmp_path / "results.json").read_text(),
    )
    assert json.loads(results)["score"] == 100
    assert [main(words) for words in (write, marking, [*write, "--overwrite"])] == [2, 2, 0]
    assert (tmp_path / "c" / "course.json").read_text() == secret
    (tmp_path / "c" / "course.json").rename(
        tmp_path / "c" / "solutions" / "3-indices" / "course.json"
    )
    assert main([*marking, "--json"]) == 2  # A secret that a student has handed in does not count.
    assert "--course" in capsys.readouterr().err


def test_a_course_that_was_handed_in_is_never_used(course, tmp_path, monkeypatch, capsys):
    mine = {"ada/course.json": '{"secret": "mine"}', "ada/handouts/x": "", "ada/hw/rates.py": ""}
    write(tmp_path, mine)
    monkeypatch.chdir(course)
    assert main(["course", "grade", str(tmp_path / "ada/hw"), "--student", "ada", "--json"]) == 2
    assert "--course" in capsys.readouterr().err
