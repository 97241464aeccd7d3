"""An instance's classes and regimes as arrays. The paper's model has one of each.

A context is the regime together with the class of the arriving job. Neither depends on anything
that a policy does. The context of regime z and class j has the number z·(classes) + j.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cloudroute_env.support import Bools, Counts, Floats, checks, plural

from .parts import JobClass, Regime


@dataclass(frozen=True, eq=False)
class ContextArrays:
    """The axes are the regimes z, the classes j and the nodes k."""

    shares: Floats  # [j] Of the arrivals.
    prices: Floats  # [j]
    fees: Floats  # [j, k]
    allowed: Bools  # [j, k]
    outsourcing: Floats  # [z, j] The cost.
    speeds: Floats  # [z, k] Multiples of the service rates.
    arrivals: Floats  # [z] The arrival rate, as a multiple of its long-run mean.
    switching: Floats  # [z, y] The rate at which y follows z, and 0 where y is z.
    time_shares: Floats  # [z]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.arrivals), len(self.shares)

    @cached_property
    def flows(self) -> Floats:
        """[z, j] The share of all jobs that arrive in each context."""
        return np.outer(self.time_shares * self.arrivals, self.shares)

    @cached_property
    def mean_price(self) -> float:
        return float((self.shares * self.prices).sum())

    @cached_property
    def node_prices(self) -> Floats:
        """[k] The mean price of the classes that a node takes."""
        shares = self.shares * self.allowed.T
        return shares @ self.prices / shares.sum(axis=1).clip(1e-300)

    @cached_property
    def unit(self) -> float:
        """The power of ten at or below the mean price, in which tolerances are counted."""
        return 10.0 ** math.floor(math.log10(self.mean_price) + 1e-9)

    @cached_property
    def flags(self) -> Counts:
        """For each context, what follows the job counts in an observation: class, then regime."""
        (regimes, classes), number = self.shape, np.arange(self.flows.size)[:, None]
        parts = (number % classes, classes), (number // classes, regimes)
        return np.hstack([own == np.arange(n * (n > 1)) for own, n in parts]).astype(np.int32)

    @cached_property
    def flag_values(self) -> Counts:
        return flag_values(*self.shape)

    def joining_costs(self, k: int, abandonment: Floats, closed: float = np.inf) -> Floats:
        """[z, j, i] A job's expected refund and its fee at node k + 1, from `abandonment[z, i]`."""
        costs = self.prices[:, None] * abandonment[:, None] + self.fees[:, k, None]
        costs[:, ~self.allowed[:, k]] = closed
        return costs


def flag_values(regimes: int, classes: int) -> Counts:
    """What each flag of an observation adds to the number of the context."""
    parts = np.arange(classes * (classes > 1)), classes * np.arange(regimes * (regimes > 1))
    return np.concatenate(parts).astype(np.int32)


def describe_contexts(regimes: int, classes: int) -> str:
    return f"{plural(classes, 'class', 'classes')} and {plural(regimes, 'regime')}"


def generator(switching: Floats) -> Floats:
    """The matrix Q of a chain with these rates between its states."""
    return switching - np.diag(switching.sum(axis=1))


def build_context_arrays(
    classes: Sequence[JobClass], regimes: Sequence[Regime], nodes: int, outsourcing_cost: float
) -> ContextArrays:
    """The classes must name their nodes by number."""
    classes, regimes = classes or [JobClass()], regimes or [Regime()]
    fees, allowed = np.zeros((len(classes), nodes)), np.ones((len(classes), nodes), bool)
    for j, each in enumerate(classes):
        if each.fees is not None:
            fees[j] = _for_each_node(f"classes, {label('class', j, each)}: fees", each.fees, nodes)
        if each.nodes is not None:
            allowed[j] = np.isin(np.arange(1, nodes + 1), each.nodes)
    speeds = np.ones((len(regimes), nodes))
    for z, regime in enumerate(regimes):
        if regime.speeds is not None:
            field = f"regimes, {label('regime', z, regime)}: speeds"
            speeds[z] = _for_each_node(field, regime.speeds, nodes)
    if not speeds.any(axis=0).all():
        raise ValueError(
            f"regimes: the speeds of node {speeds.any(axis=0).argmin() + 1} are 0 in every regime, "
            "so it would never finish a job"
        )
    switching = _switching(regimes)
    time_shares = _time_shares(switching)
    arrivals = np.array([regime.arrivals for regime in regimes])
    if not arrivals.any():
        raise ValueError("regimes: arrivals must be above 0 in at least one regime")
    arrivals /= (time_shares * arrivals).sum()
    shares, prices = np.array([(each.share, each.price) for each in classes]).T.copy()
    costs = [
        outsourcing_cost * each.price if each.outsourcing_cost is None else each.outsourcing_cost
        for each in classes
    ]
    outsourcing = np.outer([regime.outsourcing for regime in regimes], costs)
    if shares.min() < 1 < shares.max() and not math.isclose(shares.sum(), 100, rel_tol=0.01):
        warnings.warn(
            f"classes: the shares {shares.max():g} and {shares.min():g} look like a percentage and "
            f"a fraction, but are taken as weights, so that the second has "
            f"{shares.min() / shares.sum():.2%} of the jobs. Make them add up to 1",
            stacklevel=1,
        )
    shares /= shares.sum()
    return ContextArrays(
        shares, prices, fees, allowed, outsourcing, speeds, arrivals, switching, time_shares
    )


def label(kind: str, position: int, entry: JobClass | Regime) -> str:
    """The name of a class or a regime, or else its number."""
    return entry.name or f"{kind} {position + 1}"


def _for_each_node(field: str, values: Sequence[float], nodes: int) -> Sequence[float]:
    if len(values) != nodes:
        raise ValueError(
            f"{field} must have a number for each of the {nodes:,} nodes, not {len(values):,}; "
            "the replicas of a node may share one"
        )
    return values


def _switching(regimes: Sequence[Regime]) -> Floats:
    names = [label("regime", z, regime) for z, regime in enumerate(regimes)]
    numbers = {name.strip().casefold(): z for z, name in enumerate(names)}
    odds = np.zeros((len(regimes), len(regimes)))
    for z, regime in enumerate(regimes):
        for name, value in dict(regime.next or {names[(z + 1) % len(names)]: 1}).items():
            if name.strip().casefold() not in numbers:
                raise ValueError(
                    f"regimes, {names[z]}: next names {name!r}, which is no regime; "
                    f"{checks.hint(name, names)}"
                )
            odds[z, numbers[name.strip().casefold()]] += value
        if 0 < odds[z, z] < odds[z].sum():
            warnings.warn(
                f"regimes, {names[z]}: next names the regime itself, so it lasts "
                f"{1 / (1 - odds[z, z] / odds[z].sum()):.3g} times its duration on average",
                stacklevel=1,
            )
        odds[z] /= odds[z].sum() * regime.duration
    np.fill_diagonal(odds, 0)
    reaches = (odds > 0) | np.eye(len(odds), dtype=bool)
    for via in range(len(odds)):
        reaches |= reaches[:, via, None] & reaches[via]
    if not reaches.all():
        start, end = np.argwhere(~reaches)[0]
        raise ValueError(
            f"regimes: next must make every regime reachable from every other, but nothing leads "
            f"from {names[start]} to {names[end]}"
        )
    return odds


def _time_shares(switching: Floats) -> Floats:
    """The stationary distribution, by an elimination that never subtracts, and suits any rates."""
    rates, weights = switching.copy(), np.ones(len(switching))
    for z in range(len(rates) - 1, 0, -1):
        rates[:z, z] /= rates[z, :z].sum()
        rates[:z, :z] += np.outer(rates[:z, z], rates[z, :z])
    for z in range(1, len(rates)):
        weights[z] = (weights[:z] * rates[:z, z]).sum()
    return weights / weights.sum()
