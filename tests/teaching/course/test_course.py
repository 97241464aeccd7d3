"""The course as a lecturer sets it and as students get it wrong."""

import json
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest

from cloudroute_cli import main
from cloudroute_teaching.course import answers as _answers
from cloudroute_teaching.course import cases as _cases
from cloudroute_teaching.course import grading as _grading
from cloudroute_teaching.course.tasks import ASSIGNMENTS

pytestmark = pytest.mark.slow

FUNCTIONS = [
    (name, task) for name, tasks in ASSIGNMENTS.items() for task in tasks if task.arguments
]
QUICK = list(ASSIGNMENTS)[:4]


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    folder = tmp_path_factory.mktemp("course")
    assert main(["course", "write", "--out", str(folder)]) == 0
    (folder / "course.json").write_text('{"format_version": 1, "secret": "the same in every run"}')
    return folder


@pytest.fixture
def grade(course, capsys):
    def run(folder, *flags, student="s1"):
        words = ["course", "grade", str(folder), "--student", student, "--course", str(course)]
        assert main([*words, *flags, "--json"]) == 0
        results = json.loads(capsys.readouterr().out)
        assert results["score"] == pytest.approx(sum(test["score"] for test in results["tests"]))
        return {test["name"]: test for test in results["tests"]}

    return run


def handed_in(course, tmp_path, name, only=None):
    """A copy of the solutions, or of only one of them."""
    folder = shutil.copytree(course / "solutions" / name, tmp_path / "work")
    for path in folder.glob("*.py") if only else ():
        if path.stem != only:
            path.unlink()
    return folder


def scores(tests):
    return [test["score"] / test["max_score"] for test in tests.values()]


@pytest.mark.parametrize("name", QUICK)
def test_solutions_get_full_marks_and_starter_code_none(name, course, grade):
    assert scores(grade(course / "solutions" / name)) == [1] * 4
    assert scores(grade(course / "handouts" / name)) == [0] * 4
    assert sum(task.points for task in ASSIGNMENTS[name]) == 100


def test_the_last_assignment_rewards_learning_and_not_a_fixed_rule(course, grade, tmp_path):
    assert scores(grade(course / "solutions" / "5-reinforce")) == [1] * 3
    assert scores(grade(course / "handouts" / "5-reinforce")) == [0] * 3
    folder = handed_in(course, tmp_path, "5-reinforce", "learn")
    rule = "lambda seen: np.eye(env.action_space.n)[np.zeros(len(seen), int)]"
    (folder / "learn.py").write_text(
        f"import numpy as np\ndef learn(env, seed):\n    return {rule}\n"
    )
    assert grade(folder)["learn"]["score"] < 10
    (folder / "learn.py").write_text(
        "def learn(env, seed):\n    from cloudroute_baselines import solve\n"
    )
    assert "imports cloudroute_baselines" in grade(folder)["learn"]["output"]


def test_for_fifty_students_the_solutions_are_right_and_the_systems_differ():
    systems = set()
    for student in range(50):
        cases = _cases.cases_from(_cases.seed_from("secret", str(student)))
        systems.add(cases[0].instance)
        for name, task in FUNCTIONS:
            source = _answers.shipped_text(name, f"{task.name}.py")
            for case in cases:
                reply = _grading.Reply(
                    [part.tolist() for part in _answers._run(source, task, case)]
                )
                reply = reply if len(task.parts) > 1 else _grading.Reply(reply.answer[0])
                assert _grading._mark(name, task, case, reply) == (1, []), (student, task.name)
    assert len(systems) == 50
    for name, task in FUNCTIONS:
        source = _answers.shipped_text(name, f"{task.name}.py")
        assert [mistake.right for mistake in task.mistakes if mistake.right not in source] == []


def test_the_solutions_without_an_oracle_reach_the_exact_values(course):
    def solution(name, function):
        return runpy.run_path(course / "solutions" / name / f"{function}.py")[function]

    case = _cases.cases_from(1)[0]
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


# The task, a change to its solution that is not written as the marker's own, and the feedback.
MISTAKES = [
    ("rates", "* busy + loss", "* busy + 0 * loss", "abandon as well as"),
    ("rewards", "1 - loss / death", "1 - np.divide(*_rates(system, node, x[k]))", "rates at i + 1"),
    ("rewards", 'system["deadline"] == "dbs"', "jobs >= 0", "under DES all"),
    (
        "transitions",
        "    P = np.zeros",
        "    clock -= arrival_rate\n    P = np.zeros",
        "uniformization rate",
    ),
    ("transitions", "arrival_rate + sum(", "arrival_rate + max(", "uniformization rate"),
    ("transitions", "    return P", "    return P.transpose(0, 2, 1)", "transposed"),
    ("transitions", "    return P", "    return P * (1 - np.eye(count))", "sum to 1"),
    ("evaluate", "p @ r[policy, every]", "np.sum(r[policy, every]) / len(p)", "Weigh each state"),
    ("value_iteration", "(r + P @ h).max(axis=0)", "r[0] + P[0] @ h", "maximum over the actions"),
    ("contraction", "* discount / (1 - discount)", "/ (1 - discount)", "smaller by the discount"),
    ("policy_iteration", "if not is_better.any()", "if _ == 1", "until no action"),
    ("linear_program", "(-r.ravel()", "(+r.ravel()", "minimises"),
    (
        "whittle_index",
        "np.diff(lost) / np.diff(taken)",
        "(lost / (taken + 1e-300))[1:]",
        "extra losses",
    ),
    ("monte_carlo", "if visited[t] not in visited[:t]", "if t >= 0", "first visit"),
    ("sarsa", "Q[y, actions[t + 1]]", "max(Q[y])", "really got"),
    ("q_learning", "discount * Q[y].max()", "np.max(Q[y])", "multiply it by the discount"),
    ("reinforce", "returns - returns.mean()", "returns.copy()", "baseline"),
]


@pytest.mark.parametrize(("task", "right", "wrong", "hint"), MISTAKES, ids=[m[0] for m in MISTAKES])
def test_a_typical_mistake_loses_marks_and_is_named(
    task, right, wrong, hint, course, grade, tmp_path
):
    name = next(name for name, each in FUNCTIONS if each.name == task)
    path = handed_in(course, tmp_path, name, task) / f"{task}.py"
    assert right in path.read_text()
    path.write_text(path.read_text().replace(right, wrong))
    test = grade(path.parent)[task]
    assert (test["score"] < test["max_score"], test["status"]) == (True, "failed")
    assert hint in test["output"]
    assert "x = (" in test["output"] or task in (
        "rates",
        "evaluate",
        "contraction",
        "whittle_index",
        "reinforce",
    )


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("while True: print('x' * 999)", "did not finish within 2 seconds"),
        ("import os; os.abort()", "crashed"),
        ("raise SystemExit(0)", "SystemExit"),
        ("def rewards(:", "SyntaxError"),
        ("def rewards(system): return input()", "EOFError"),
        ("def rewards(system): return 'many'", "must return r[a, x]"),
        ("def rewards(system): return bytearray(10**11)", "MemoryError"),
        (
            "try: from cloudroute_env import FiniteMDP\nexcept BaseException: pass",
            "imports cloudroute_env",
        ),
        (
            "import importlib; importlib.import_module('cloudroute_' + 'baselines')",
            "imports cloudroute_b",
        ),
    ],
)
def test_a_task_that_fails_takes_no_other_with_it(
    code, cause, course, grade, tmp_path, monkeypatch
):
    if "while" in code:
        folder = handed_in(course, tmp_path, "1-chain", "rewards")
        monkeypatch.setattr(_grading, "TASK_SECONDS", 2)
    else:
        folder = handed_in(course, tmp_path, "1-chain")
    (folder / "rewards.py").write_text(code)
    tests = grade(folder)
    assert scores(tests) == ([0] * 4 if "while" in code else [1, 0, 1, 1])
    assert cause in tests["rewards"]["output"]


def test_a_copied_answer_fails_for_another_student_or_secret(course, grade, tmp_path):
    folder = handed_in(course, tmp_path, "1-chain", "rewards")
    cases = _cases.cases_from(_cases.seed_from("the same in every run", "Ann"))
    numbers = {case.instance.deadline: case.r.tolist() for case in cases}
    (folder / "rewards.py").write_text(f"def rewards(system): return {numbers}[system['deadline']]")
    assert [grade(folder, student=s)["rewards"]["score"] for s in (" ANN ", "bob")] == [25, 0]
    assert _cases.cases_from(_cases.seed_from("another", "Ann"))[0].instance != cases[0].instance


def test_files_as_students_save_them(course, grade, tmp_path):
    inner = handed_in(course, tmp_path, "1-chain")
    source = (inner / "rates.py").read_text() + "# λ\n"
    (inner / "rates.py").unlink()
    (inner / "Rates.PY").write_bytes(source.replace("\n", "\r\n").encode("utf-16"))
    assert scores(grade(tmp_path)) == [1] * 4
    (tmp_path / "empty").mkdir()
    assert grade(tmp_path / "empty", "--assignment", "2")["contraction"]["output"].startswith(
        "There is no"
    )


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
