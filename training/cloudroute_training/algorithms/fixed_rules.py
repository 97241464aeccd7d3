"""Entries that take no step. They show what a division's knowledge is worth without learning."""

import numpy as np

from cloudroute_baselines.agent import Policy
from cloudroute_training.envs.budgeted_env import BudgetedEnv

from .certainty_equivalence import estimated_instance, optimal_policy
from .tabular import Rule


def threshold_rule(env: BudgetedEnv, seed: int, share: float = 0.7) -> Rule:
    """Join the shortest of the queues that are below this `share` of their capacity, if any is."""
    limits = share * (env.levels[: env.action_space.n - 1] - 1)  # type: ignore[attr-defined]

    def act(seen: np.ndarray) -> np.ndarray:
        counts = seen[:, : len(limits)]
        counts = np.where(counts < limits, counts, np.inf)
        return (counts.argmin(axis=1) + 1) * np.isfinite(counts).any(axis=1)

    return act


def guess_and_solve(env: BudgetedEnv, seed: int, load: float = 1, patience: float = 3) -> Policy:
    """What is optimal for equal servers at this `load`, with the `patience` in service times."""
    regimes, nodes = len(env.terms.get("regimes", ())) or 1, env.terms["nodes"]
    rate = 1 / (load * sum(node["servers"] for node in nodes))
    rates, moves = np.full((regimes, len(nodes)), rate), np.zeros((regimes, regimes))
    return optimal_policy(
        estimated_instance(env.terms, rate / patience, rates, np.ones(regimes), moves)
    )
