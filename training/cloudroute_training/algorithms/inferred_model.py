"""A learner that knows the form of the problem, and infers all else from observations and rewards.

A step in which no job left has no refund, so its reward is exactly the price less any cost. What
other rewards lack of that is the refunds. `departures.py` finds the servers, the deadline and the
rates from those and from how the counts change. The learner then plays what is optimal for them.

It explores by optimism. Outsourcing is free until it has been tried. A node has one more server
unless the steps speak against it, and is quicker the fewer jobs it has been seen to finish.
"""

from typing import Any, NamedTuple

import numpy as np

from cloudroute_env.model.instance import Instance
from cloudroute_env.support import Array, Bools, Floats, Ints
from cloudroute_training.envs.budgeted_env import BudgetedEnv, KnownTerms

from .certainty_equivalence import (
    Experience,
    estimate_while_acting,
    estimated_instance,
    optimal_policy,
)
from .departures import Departures
from .tabular import Rule

_SIGNIFICANT = 3  # In standard deviations.
_ROUNDING = 1e-9


def _regime_flags(before: Array, after: Array) -> int:
    """How many of the flags are regimes. Those come after the classes, and last for many jobs."""
    (ones,) = before[0].nonzero()
    if len(ones) != 1:  # A system starts in the first class and the first regime.
        return before.shape[1] - ones[1] if len(ones) else 0
    stays, by_chance = (before * after).sum(axis=1).mean(), before.mean(axis=0) @ after.mean(axis=0)
    deviation = np.sqrt(max(by_chance * (1 - by_chance), 0) / len(before))
    return before.shape[1] if stays > by_chance + _SIGNIFICANT * deviation else 0


def _flagged(flags: Array) -> Ints:
    return flags @ np.arange(flags.shape[1])


class _Payments(NamedTuple):
    classes: list[dict[str, Any]]
    factors: Floats  # On outsourcing, in each regime.
    refunds: Floats  # Of each step, in jobs.


def _payments(
    where: tuple[Ints, Ints, Ints], rewards: Floats, is_exact: Bools, shape: tuple[int, int, int]
) -> _Payments:
    """`where` has each step's regime, its class, and its node or 0. What is unknown is NaN."""
    gains = np.full(shape, np.nan)
    gains[tuple(each[is_exact] for each in where)] = rewards[is_exact]
    at_nodes = np.fmax.reduce(gains[:, :, 1:])
    prices = np.fmax.reduce(at_nodes, axis=1)
    prices = np.where(prices > 0, prices, np.fmax(np.fmax.reduce(gains[:, :, 0]), 0) + 1)
    costs = np.maximum(prices - gains[:, :, 0], 0)
    usual = np.nan_to_num(np.fmin.reduce(costs))
    factors = np.nan_to_num(np.fmax.reduce(costs / np.where(usual, usual, np.nan), axis=1), nan=1)
    columns = {"share": np.bincount(where[1], minlength=shape[1]) + 1, "price": prices}
    columns |= {"outsourcing_cost": usual, "fees": np.nan_to_num(prices[:, None] - at_nodes)}
    classes = [{key: each[j].tolist() for key, each in columns.items()} for j in range(shape[1])]
    mean_price = np.average(prices, weights=np.bincount(where[1], where[2] > 0, shape[1]) + 1)
    refunds = np.nan_to_num(gains[where] - rewards) / mean_price
    return _Payments(classes, factors, refunds * (refunds > _ROUNDING))


class InferredModel:
    """It keeps all steps, and infers the whole instance from them anew."""

    def __init__(self, env: BudgetedEnv, parsimony: float, slack: float, bonus: float) -> None:
        self._capacities = env.levels[: env.action_space.n - 1] - 1  # type: ignore[attr-defined]
        self._parsimony, self._slack, self._bonus = parsimony, slack, bonus
        first, info = env.reset()  # It stands as a step that changes nothing and has no reward.
        self._log: list[Any] = [([first], [0], [np.nan], [first], [info["action_mask"]])]

    def add(self, steps: Experience) -> None:
        self._log.append((*steps[:4], steps.infos["action_mask"]))

    def instance(self) -> Instance:
        before, actions, rewards, after, masks = map(np.concatenate, zip(*self._log, strict=True))
        tops, count = self._capacities, len(self._capacities)
        split = before.shape[1] - _regime_flags(before[:, count:], after[:, count:])
        regimes, classes = before.shape[1] - split or 1, split - count or 1
        (counts, *flags), (found, *next_flags) = (
            np.hsplit(each.astype(int), [count, split]) for each in (before, after)
        )
        j, z, next_j, next_z = map(_flagged, (*flags, *next_flags))
        is_open = np.ones((classes, count), bool)
        rows, closed = ((masks[:, 1:] == 0) & (found < tops)).nonzero()
        is_open[next_j[rows], closed] = False
        joins = (actions[:, None] == np.arange(1, count + 1)) & (counts < tops) & is_open[j]
        is_exact = (counts + joins == found).all(axis=1) & ~np.isnan(rewards)
        where, shape = (z, j, actions * joins.any(axis=1)), (regimes, classes, count + 1)
        paid = _payments(where, rewards, is_exact, shape)

        routed, found, stayed, refunds = (
            each[z == next_z] for each in (counts + joins, found, z, paid.refunds)
        )
        departures = Departures(routed, found, stayed, refunds, (regimes, count, tops.max() + 1))
        servers, deadline = departures.likeliest(tops, self._parsimony)
        thetas, rates = departures.rates(servers, deadline)
        rates *= 1 + self._bonus / np.sqrt(departures.left.sum(axis=2) + 1)
        servers = (servers + departures.may_have_more(servers, deadline, self._slack)).clip(1, tops)

        terms: KnownTerms = {"outsourcing_cost": 0, "deadline": deadline, "classes": paid.classes}
        terms["nodes"] = [{"servers": m, "capacity": n} for m, n in zip(servers, tops, strict=True)]
        for each, own in zip(paid.classes, is_open, strict=True):
            each["nodes"] = (np.flatnonzero(own) + 1).tolist()
        if regimes > 1:
            terms["regimes"] = [
                {"name": f"z{n}", "outsourcing": x} for n, x in enumerate(paid.factors)
            ]
        moves = np.bincount(z * regimes + next_z, minlength=regimes**2).reshape(regimes, -1)
        paces = thetas[0] / thetas  # In real time, θ is the same in all regimes.
        return estimated_instance(terms, thetas[0], rates * paces[:, None], paces, moves)


def infer_and_solve(
    env: BudgetedEnv,
    seed: int,
    parsimony: float = 2,
    slack: float = 1,
    bonus: float = 1.5,
    growth: float = 1.25,
) -> Rule:
    """It makes a new plan whenever the steps have grown by the factor `growth`."""
    model = InferredModel(env, parsimony, slack, bonus)
    policy = estimate_while_acting(model, optimal_policy, env, seed, env.steps_left, growth)
    # A function, as the policy itself would be refused if it took regimes for classes.
    return lambda seen: policy.action_probabilities(seen.astype(np.int64))
