"""The agents that we enter on the tracks. Each is a function such as a user would write.

This folder offers `ENTRANTS`, which has them by track and by name.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from stable_baselines3 import A2C, DQN, PPO

from cloudroute_baselines.agents import AgentLike

from ._cloning import cloning
from ._estimating import best_index_policy, estimating_learner, optimal_policy, solve_from_log
from ._networks import recurrent_ppo, stock, tuned
from ._tabular import pessimistic, q_learning

__all__ = ["ENTRANTS"]

_OURS = {name: partial(tuned, name) for name in ("ppo", "dqn")}
ENTRANTS: dict[str, dict[str, Callable[[Any, int], AgentLike]]] = {
    "online": {
        **_OURS,
        "stock-ppo": partial(stock, PPO),
        "stock-dqn": partial(stock, DQN),
        "stock-a2c": partial(stock, A2C),
        "q-learning": q_learning,
        "estimate-index": partial(estimating_learner, best_index_policy),
        "estimate-solve": partial(estimating_learner, optimal_policy),
    },
    "stale": {**_OURS, "recurrent-ppo": recurrent_ppo},
    "offline": {"cloning": cloning, "pessimistic": pessimistic, "estimate-solve": solve_from_log},
}
