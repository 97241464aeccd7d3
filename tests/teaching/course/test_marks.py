"""Right answers earn their points for every id, and wrong ones do not."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest

from cloudroute_teaching.course.answers import fair_cases, solution
from cloudroute_teaching.course.cases import seed_from
from cloudroute_teaching.course.grading import mark_function
from cloudroute_teaching.course.sandbox import child
from cloudroute_teaching.course.sandbox.process import TaskError
from cloudroute_teaching.course.tasks import ASSIGNMENTS
from course_support import SECRET, SIZE, write

pytestmark = pytest.mark.slow

SECOND = Path(__file__).with_name("second_solutions.py").read_text()


class InThisProcess:
    def __init__(self, source):
        self.names = {}
        exec(source, self.names)

    def call(self, _, name, *arguments):
        try:
            with np.errstate(all="ignore"):
                answer = self.names[name](*copy.deepcopy(arguments))
        except Exception as error:
            raise TaskError(repr(error)) from None
        return json.loads(json.dumps(answer, default=child._as_lists))


def changed(task, right, wrong):
    assert right in solution(task)
    return InThisProcess(solution(task).replace(right, wrong))


@pytest.mark.parametrize("name", ASSIGNMENTS)
def test_for_every_id_two_styles_are_right_and_each_usual_mistake_is_named(name):
    systems, tasks = set(), [task for task in ASSIGNMENTS[name] if task.arguments]
    for student in range(SIZE):
        cases = fair_cases(seed_from(SECRET, str(student)), tasks)
        systems.add(cases[0].instance)
        for task in tasks:
            for source in (solution(task.name), SECOND):
                assert mark_function(InThisProcess(source), task, cases) == (1, ["This is right."])
            for right, wrong, hint in task.mistakes:
                share, lines = mark_function(changed(task.name, right, wrong), task, cases)
                assert (share < 1, hint in " ".join(lines)) == (True, True), (student, wrong, lines)
    assert len(systems) == SIZE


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
    ("rates", 'node["servers"]', 'min(node["servers"], 2)', "should be"),
    ("contraction", "discount / (1 - discount)", "9", "too high"),
    ("td_zero", "step * (", "0.3 * (", "should be"),
    ("log_gradient", "len(chances)", "len(features)", "ValueError"),
    ("td_zero", "return V", "return 'many'", "must return V[x]"),
]


@pytest.mark.parametrize(("name", "right", "wrong", "hint"), MISTAKES, ids=[m[0] for m in MISTAKES])
def test_a_mistake_in_other_words_loses_points_and_is_named(name, right, wrong, hint):
    (task,) = (task for tasks in ASSIGNMENTS.values() for task in tasks if task.name == name)
    share, lines = mark_function(changed(name, right, wrong), task, fair_cases(1, [task]))
    assert share < 1
    assert hint in " ".join(lines)


def test_a_copied_answer_fails_for_another_student_or_secret(grade, tmp_path):
    cases = fair_cases(seed_from(SECRET, "Ann"), ASSIGNMENTS["1-chain"])
    table = {str(case.system): case.r.tolist() for case in cases}
    write(tmp_path, {"rewards.py": f"def rewards(system): return {table}[str(system)]"})
    assert [grade(tmp_path, student=s)["rewards"]["score"] for s in (" ANN ", "bob")] == [25, 0]
    assert seed_from("another", "Ann") != seed_from(SECRET, "Ann")
