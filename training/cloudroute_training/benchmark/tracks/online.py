"""The online track: the rates are hidden, and every step's regret counts."""

from functools import partial

from stable_baselines3 import A2C, DQN, PPO

from cloudroute_training.algorithms.certainty_equivalence import (
    estimate_an_index,
    estimate_and_solve,
)
from cloudroute_training.algorithms.q_learning import q_learning
from cloudroute_training.algorithms.stable_baselines import stock
from cloudroute_training.benchmark.protocol.problem import with_hidden_rates
from cloudroute_training.benchmark.protocol.track import Track, by_acting
from cloudroute_training.envs.step_budget import Conditions
from cloudroute_training.runs.on_a_budget import tuned

TRACK = Track(
    name="online",
    question="What does learning cost?",
    version=1,
    steps=1_000_000,
    instances=("base1-dbs", "tiers"),
    problems=lambda instance, _: [with_hidden_rates(instance)],
    protocol=partial(by_acting, Conditions("realized")),
    learners={
        "ppo": partial(tuned, "ppo"),
        "dqn": partial(tuned, "dqn"),
        "stock-ppo": partial(stock, PPO),
        "stock-dqn": partial(stock, DQN),
        "stock-a2c": partial(stock, A2C),
        "q-learning": partial(q_learning, decay=0.5),
        "estimate-index": estimate_an_index,
        "estimate-solve": estimate_and_solve,
    },
    tabulating=("q-learning", "estimate-solve"),
    counts_regret=True,
    shows_regret=True,
)
