"""The learner of the last assignment earns its points only by learning."""

import pytest

from cloudroute_baselines import evaluate, solve
from cloudroute_env import FiniteMDP
from cloudroute_teaching.course.entry import MOST_LOSS, systems_from
from course_support import write

pytestmark = pytest.mark.slow


def test_no_policy_suits_all_the_systems():
    """Each system's optimal policy is tried on all, and so is the shortest queue up to a limit."""
    systems = systems_from(0)
    mdp, best = FiniteMDP(systems[0]), [solve(each) for each in systems]
    assert {each.capacities for each in systems} == {(8, 8, 8)}
    tables = [each.action_values.argmax(axis=1) for each in best]
    tables += [(mdp.states.argmin(1) + 1) * (mdp.states.min(1) < n) for n in (1, 2, 3)]

    def loss(agent):
        return sum(
            x.profit - evaluate(each, agent).profit for each, x in zip(systems, best, strict=True)
        )

    least = min(loss(lambda seen, table=table: table[mdp.state_number(seen)]) for table in tables)
    assert least > MOST_LOSS * loss("random")


@pytest.mark.parametrize(
    ("body", "told"),
    [
        ("return lambda seen: (seen.argmin(1) + 1) * (seen.min(1) < 2)", "Its final policy loses"),
        ("return lambda seen: np.random.default_rng().integers(4, size=len(seen))", "loses"),
        ("return lambda seen: np.full(len(seen), -1)", "chose action -1"),
        ("env.vector(65536)", "at most 66 more systems"),
        ("env.terms", "AttributeError"),
        ("import os; os.write(4, b'[\"answer\", 9999]\\n' * 999); os._exit(0)", "12 of 12 systems"),
    ],
)
def test_an_entry_that_does_not_learn_earns_nothing(body, told, grade, tmp_path):
    write(tmp_path, {"learn.py": f"import numpy as np\ndef learn(env, seed):\n    {body}\n"})
    test = grade(tmp_path)["learn"]
    assert test["score"] == 0
    assert told in test["output"]
