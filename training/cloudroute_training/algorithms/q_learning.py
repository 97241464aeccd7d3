"""Tabular Q-learning: differential, discounted, centred, and by relative value iteration.

Differential Q-learning takes an estimate of the average reward off each reward. That estimate moves
η times as far as the value does, by the same error. So it tends to what the greedy policy would
earn, however much the learner explores.

Y. Wan, A. Naik and R. S. Sutton (2021), Learning and planning in average-reward Markov decision
processes, ICML.

Discounted values share the term (average reward) / (1 − discount), which says nothing about the
actions, and which each entry of a table has to learn for itself. Until it has, an action looks
good because it has been tried often. Centring takes that term out. It is differential Q-learning
with a discount.

C. J. C. H. Watkins and P. Dayan (1992), Q-learning, Machine Learning 8.
A. Naik, Y. Wan, M. Tomar and R. S. Sutton (2024), Reward centering, Reinforcement Learning Journal.

Relative value iteration takes the mean value of some reference states off each reward. That keeps
the table from growing, and the reference value tends to the best average reward. A reference that
is seldom visited would be slow to follow. So, unlike the paper's fixed ones, our references are the
states visited most, and are chosen anew whenever the steps have doubled.

J. Abounadi, D. Bertsekas and V. S. Borkar (2001), Learning algorithms for Markov decision processes
with average cost, SIAM Journal on Control and Optimization 40.
"""

import numpy as np

from cloudroute_training.envs.budgeted_env import BudgetedEnv

from .tabular import Rule, ValueTable


def q_learning(
    env: BudgetedEnv,
    seed: int,
    exploration: float = 0.1,
    halving: float = 30,
    eta: float = 0.1,
    discount: float = 1.0,
) -> Rule:
    table, mean = ValueTable(env, seed), 0.0
    for step in table.steps(exploration):
        mean = table.learn(step, mean, discount, halving, eta)
    return table.rule()


def discounted_q_learning(
    env: BudgetedEnv,
    seed: int,
    exploration: float = 0.1,
    halving: float = 100,
    discount: float = 0.95,
) -> Rule:
    table = ValueTable(env, seed)
    for step in table.steps(exploration):
        table.learn(step, 0.0, discount, halving)
    return table.rule()


def centred_q_learning(
    env: BudgetedEnv,
    seed: int,
    exploration: float = 0.1,
    halving: float = 10,
    eta: float = 0.01,
    discount: float = 0.95,
) -> Rule:
    return q_learning(env, seed, exploration, halving, eta, discount)


def rvi_q_learning(
    env: BudgetedEnv, seed: int, exploration: float = 0.1, halving: float = 10, references: int = 8
) -> Rule:
    table = ValueTable(env, seed)
    for done, step in enumerate(table.steps(exploration), 1):
        if done.bit_count() == 1:
            states = np.argsort(-table.visits.sum(axis=1), kind="stable")[:references]
        table.learn(step, table.values[states].max(axis=1).mean(), 1.0, halving)
    return table.rule()
