"""Discounted Q-learning, with and without reward centring.

Discounted values share the term (average reward) / (1 − discount), which says nothing about the
actions, and which each entry of a table has to learn for itself. Until it has, an action looks
good because it has been tried often. Centring takes that term out. It is differential Q-learning
with a discount.

C. J. C. H. Watkins and P. Dayan (1992), Q-learning, Machine Learning 8.
A. Naik, Y. Wan, M. Tomar and R. S. Sutton (2024), Reward centering, Reinforcement Learning Journal.
"""

from cloudroute_training.benchmark.protocol import MeteredEnv

from ._differential_q import q_learning
from ._tables import Rule, ValueTable


def discounted_q_learning(
    env: MeteredEnv, seed: int, exploration: float = 0.1, decay: float = 0.4, discount: float = 0.9
) -> Rule:
    table = ValueTable(env, seed)
    for step in table.steps(exploration):
        table.learn(step, 0.0, discount, decay)
    return table.rule()


def centred_q_learning(
    env: MeteredEnv,
    seed: int,
    exploration: float = 0.1,
    decay: float = 0.4,
    mean_step: float = 1e-05,
    discount: float = 0.95,
) -> Rule:
    return q_learning(env, seed, exploration, decay, mean_step, discount)
