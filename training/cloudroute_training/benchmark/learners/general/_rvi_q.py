"""Q-learning by relative value iteration (RVI), for the average reward.

It takes the mean value of some reference states off each reward. That keeps the table from growing,
and the reference value tends to the best average reward. A reference that is seldom visited would
be slow to follow. So the references are the states visited most, and are chosen anew whenever the
steps have doubled.

J. Abounadi, D. Bertsekas and V. S. Borkar (2001), Learning algorithms for Markov decision processes
with average cost, SIAM Journal on Control and Optimization 40.
"""

import numpy as np

from cloudroute_training.benchmark.protocol import MeteredEnv

from ._tables import Rule, ValueTable


def rvi_q_learning(
    env: MeteredEnv, seed: int, exploration: float = 0.1, decay: float = 0.4, references: int = 8
) -> Rule:
    table = ValueTable(env, seed)
    for done, step in enumerate(table.steps(exploration), 1):
        if done.bit_count() == 1:
            states = np.argsort(-table.visits.sum(axis=1), kind="stable")[:references]
        table.learn(step, table.values[states].max(axis=1).mean(), 1.0, decay)
    return table.rule()
