"""Finding out what an agent's action depends on, by asking it the same questions twice.

A probe can prove that an agent has memory or draws lots. It cannot prove that it does not.
"""

from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from cloudroute_env.model import Instance, context_arrays, count_states, in_contexts
from cloudroute_env.support import Floats, Ints

from ._generators import snapshot
from ._protocol import ResolvedAgent

# The agent's action probabilities, for the sample observations that have these numbers.
Ask = Callable[[Ints], Floats]

_ROUNDING = 1e-3
_SAMPLES = 2048
_SINGLES = 128
_DRAWS = 200


class Dependence(Enum):
    """What an agent's action depends on, beside the observation."""

    NOTHING = auto()
    LOTS = auto()  # A random draw for each row of a batch.
    SHARED_LOTS = auto()  # Random draws that the rows of a batch may share.
    STATE = auto()  # A state that the agent returns, and that it is handed again.
    CALLS = auto()  # Something that the agent keeps between calls.
    TURNS = auto()  # Our round robin's place in its cycle.


def sample_states(instance: Instance) -> Ints:
    """States of every size, about half of them near the levels where the servers fill."""
    rng, tops = np.random.default_rng(0), np.array(instance.capacities)
    rows = max(min(_SAMPLES, 16 * count_states(instance), 2**20 // len(tops)), 16)
    busy = np.minimum(tops, [node.servers + 3 for node in instance.nodes])
    counts = rng.integers(np.where(rng.random((rows, 1)) < 0.5, busy, tops) + 1)
    return in_contexts(
        instance, counts, rng.integers(context_arrays(instance).flows.size, size=rows)
    )


def _differ(first: Floats | None, second: Floats | None) -> float:
    """The share of the rows that differ by more than rounding; 0 if the agent gave no answer."""
    if first is None or second is None:
        return 0.0
    return float((abs(first - second).max(axis=1) > _ROUNDING).mean())


def _answers(ask: Ask, batches: list[Ints]) -> Floats | None:
    """None if the agent fails. A real fault shows again, and is reported, when it is scored."""
    try:
        return np.concatenate([ask(rows) for rows in batches])
    except Exception:
        return None


def _varies(ask: Ask, count: int, singly: bool) -> bool:
    """Single observations come first, as an agent with memory may expect one size of batch."""
    if singly:
        order = np.random.default_rng(0).permutation(min(count, _SINGLES))
        first, second = (_answers(ask, list(rows[:, None])) for rows in (np.sort(order), order))
        if _differ(None if first is None else first[order], second):
            return True
    rows = np.arange(count)
    first, _, second = (_answers(ask, [batch]) for batch in (rows, rows[::-1], rows))
    return _differ(first, second) > 0


def _draws_apart(ask: Ask, count: int) -> bool:
    """Whether two halves of a batch stray from their usual answers at unrelated times."""
    half = min(count, 64) // 2
    answers = _answers(ask, [np.arange(2 * half)] * _DRAWS)
    if answers is None:
        return False
    answers = answers.reshape(_DRAWS, 2, -1)
    strays = abs(answers - answers.mean(axis=0)).sum(axis=2).T
    return bool(strays.std(axis=1).min() > 1e-9 and abs(np.corrcoef(strays)[0, 1]) < 0.3)


def _refuse_mixed_rows(ask: Ask, count: int) -> None:
    rows, order = np.arange(count), np.random.default_rng(0).permutation(count)
    whole, parts = _answers(ask, [rows]), _answers(ask, np.array_split(order, min(count // 4, 16)))
    # A few rows may differ, where rounding settles a tie in another way.
    if _differ(None if whole is None else whole[order], parts) > 0.02:
        raise ValueError(
            "the agent's action for one observation depends on the others in the batch; "
            "normalise with fixed statistics, and put a network into evaluation mode"
        )


def probe(agent: ResolvedAgent, ask: Ask, count: int) -> Dependence:
    """Try `agent` on `count` sample observations. Its random generators are left as they were."""
    rewind = snapshot(agent)
    singly = not hasattr(agent, "get_env")  # A Stable-Baselines3 model keeps nothing between calls.

    def ask_with_the_same_lots(rows: Ints) -> Floats:
        rewind()
        return ask(rows)

    try:
        if not _varies(ask, count, singly):
            if singly:
                _refuse_mixed_rows(ask, count)
            return Dependence.NOTHING
        if _varies(ask_with_the_same_lots, count, singly):
            return Dependence.CALLS
        return Dependence.LOTS if _draws_apart(ask, count) else Dependence.SHARED_LOTS
    finally:
        rewind()
