"""The online track: the rates are hidden, and every step's regret counts."""

from functools import partial

from cloudroute_training.algorithms.certainty_equivalence import (
    estimate_an_index,
    estimate_and_solve,
)
from cloudroute_training.algorithms.q_learning import q_learning
from cloudroute_training.benchmark.protocol.problem import with_hidden_rates
from cloudroute_training.benchmark.protocol.track import Track, by_acting, with_torch
from cloudroute_training.envs.step_budget import Conditions

TRACK = Track(
    name="online",
    question="What does learning cost?",
    version=2,
    steps=1_000_000,
    instances=("base1-dbs", "tiers"),
    problems=lambda instance, _: [with_hidden_rates(instance)],
    protocol=partial(by_acting, Conditions("realized")),
    learners={
        "ppo": with_torch("runs.on_a_budget:tuned", "ppo"),
        "dqn": with_torch("runs.on_a_budget:tuned", "dqn"),
        "stock-ppo": with_torch("algorithms.stable_baselines:stock", "ppo"),
        "stock-dqn": with_torch("algorithms.stable_baselines:stock", "dqn"),
        "stock-a2c": with_torch("algorithms.stable_baselines:stock", "a2c"),
        "q-learning": q_learning,
        "estimate-index": estimate_an_index,
        "estimate-solve": estimate_and_solve,
    },
    tabulating=("q-learning", "estimate-solve"),
    counts_regret=True,
    shows_regret=True,
)
