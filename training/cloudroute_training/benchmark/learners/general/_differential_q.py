"""Differential Q-learning, for the average reward.

It takes an estimate of the average reward off each reward, and learns that estimate from the same
errors as the values. So it estimates what the greedy policy would earn, however much it explores.

Y. Wan, A. Naik and R. S. Sutton (2021), Learning and planning in average-reward Markov decision
processes, ICML.
"""

from cloudroute_training.benchmark.protocol import MeteredEnv

from ._tables import COPIES, Rule, ValueTable


def q_learning(
    env: MeteredEnv,
    seed: int,
    exploration: float = 0.1,
    decay: float = 0.4,
    mean_step: float = 0.0001,
    discount: float = 1.0,
) -> Rule:
    table, mean = ValueTable(env, seed), 0.0
    for done, step in enumerate(table.steps(exploration), 1):
        error = table.learn(step, mean, discount, decay)
        mean += error * max(COPIES * mean_step, 1 / done)
    return table.rule()
