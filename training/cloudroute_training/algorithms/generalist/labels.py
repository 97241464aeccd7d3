"""The oracle's regret of each action, in the states that a noisy optimal policy meets.

No oracle reaches a large fleet, and a network that has met none can be poor on one. So there the
prices of the `residual` index stand in for the action values.
"""

from typing import NamedTuple

import numpy as np

from cloudroute_baselines.evaluation.adapter.adapter import adapt
from cloudroute_baselines.evaluation.drivers import driver
from cloudroute_baselines.evaluation.regret import regret_table
from cloudroute_baselines.policies.generalist.features import Features, features_of, rows_of
from cloudroute_baselines.policies.index_policy import IndexPolicy
from cloudroute_baselines.policies.residual import residual_indices
from cloudroute_env.dynamics.batch import Batch
from cloudroute_env.dynamics.tasks import stack_padded
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.support import Counts, Floats, Floats32, Ints

from .problems import is_fleet, training_problem

_COPIES, _SNAPSHOTS = 64, 8
STATES = _COPIES * _SNAPSHOTS  # Of each problem.
_TEMPERATURES = np.geomspace(0.001, 0.03, _COPIES)[:, None]  # In mean prices.
_FIRST_DISCOUNT = 0.25  # Of the outsourcing cost.


class Labelled(NamedTuple):
    """Its `features` have only the rows that its states use, and so their layout does not hold."""

    features: Features
    places: Ints
    totals: Ints
    regrets: Floats32


def _started(instance: Instance, seed: int, start: str) -> Batch:
    batch = Setting(instance).batch(_COPIES, start=start)
    batch.seed(list(range(_COPIES)), list(range(seed * _COPIES, (seed + 1) * _COPIES)))
    batch.restart(np.arange(_COPIES))
    return batch


def _residual_prices(instance: Instance) -> list[Floats]:
    """Idle servers often have the same price, so those that fill first get a discount."""
    servers, prices = sum(node.servers for node in instance.nodes), residual_indices(instance)
    most = _FIRST_DISCOUNT * instance.outsourcing_cost
    return [x - most * (1 - order / servers).clip(0) for x, order in zip(*prices, strict=True)]


def _by_the_residual_index(instance: Instance, seed: int) -> tuple[Counts, Floats]:
    """Each snapshot comes from the index with other errors, ever larger."""
    batch, prices = _started(instance, seed, "empty"), _residual_prices(instance)
    rng, cost, found = np.random.default_rng([seed, 1]), instance.outsourcing_cost, list[Counts]()
    for size in np.geomspace(0.003, 0.15, _SNAPSHOTS):
        noisy = [each + size * cost * rng.normal() for each in prices]
        policy = IndexPolicy(instance, noisy, cost * rng.uniform(0.85, 1.3))
        stays = 1 if found else 5
        driver(batch, adapt(instance, policy))(stays * sum(n.servers for n in instance.nodes))
        found.append(batch.jobs.copy())
    table, states = stack_padded([np.append(each, 1) for each in prices]), np.concatenate(found)
    costs = np.insert(table[np.arange(len(prices)), states], 0, cost, axis=1)
    return states, costs - costs.min(axis=1, keepdims=True)


def _by_the_oracle(instance: Instance, seed: int) -> tuple[Counts, Floats]:
    """The states and their regrets, from the second half of some runs that start at random."""
    batch, table = _started(instance, seed, "random"), regret_table(instance)
    price, paused = context_arrays(instance).mean_price, np.zeros(_COPIES, bool)
    pause = 12 + sum(node.servers for node in instance.nodes) // 4
    shape = pause, _COPIES, len(instance.nodes) + 1
    rng, found = np.random.default_rng([seed, 1]), []
    for _ in range(2 * _SNAPSHOTS):
        for noise in price * _TEMPERATURES * np.log(rng.standard_exponential(shape)):
            batch.advance((table.of_all(batch.jobs) + noise).argmin(axis=1), paused)
        found.append(batch.jobs.copy())
    states = np.concatenate(found[_SNAPSHOTS:])
    return states, table.of_all(states) / price


def labelled_problem(number: int) -> Labelled:
    instance = training_problem(number)
    label = _by_the_residual_index if is_fleet(number) else _by_the_oracle
    features, (states, regrets) = features_of(instance), label(instance, number)
    places, totals = rows_of(instance, features.layout, states)
    (used, places), (met, totals) = (
        np.unique(rows.ravel(), return_inverse=True) for rows in (places, totals)
    )
    kept = {name: getattr(features, name)[used] for name in ("places", "costs", "shares")}
    return Labelled(
        features._replace(totals=features.totals[met], **kept),
        places.reshape(STATES, -1).astype(np.int32),
        totals.astype(np.int32),
        regrets.astype(np.float32),
    )
