"""An agent driving a batch of systems whose counts are stale. It is asked about every job."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cloudroute_baselines.agents import (
    Actor,
    Dependence,
    RecurrentCall,
    as_probabilities,
    empty_totals,
)
from cloudroute_baselines.policies import Policy
from cloudroute_env.dynamics import StaleBatch, next_key
from cloudroute_env.model import state_strides
from cloudroute_env.support import Array, Bools, Counts, Floats, Ints, Streams, in_place

from ._drivers import draw, route


def _asking(actor: Actor, runs: int) -> Callable[[Array], Floats]:
    """A function from raw observations to the probabilities of the actions."""
    if isinstance(actor.agent, Policy):
        return lambda seen: actor.probabilities(seen.astype(np.int64))
    if actor.dependence is not Dependence.STATE:
        return actor.probabilities
    call = RecurrentCall(actor.agent, actor.deterministic, runs)

    def ask(seen: Array) -> Floats:
        output = call(actor.wrappers.observe(seen.copy()), actor.masks(seen))
        call.starts = np.zeros(runs, bool)
        return as_probabilities(output, runs, len(actor.instance.nodes) + 1)

    return ask


def stale_driver(
    batch: StaleBatch, actor: Actor, regrets: Floats | None
) -> Callable[[int], Floats]:
    """As `driver`. The regret is that of the true state."""
    runs = len(batch.jobs)
    ask, infos = _asking(actor, runs), batch.observe()[1]
    actions, paused = np.zeros(runs, np.int64), np.zeros(runs, bool)
    results = actions, infos["outsourced"], infos["elapsed"]
    strides = np.array(() if regrets is None else state_strides(batch.instance))

    def drive(length: int) -> Floats:
        totals = empty_totals(batch.instance, runs)
        for _ in range(length):
            cumulative = ask(actor.view(batch.seen)).cumsum(axis=1)
            in_state = None if regrets is None else regrets[batch.jobs @ strides]
            _route_one_each(cumulative, batch.tables, batch.jobs, batch.streams, totals, *results)
            if in_state is not None:
                totals[:, 2] += in_state[np.arange(runs), actions]
            batch.follow(actions, paused, infos)
        return totals

    return drive


@in_place
def _route_one_each(
    cumulative: Floats,
    tables: Any,
    jobs: Counts,
    streams: Streams,
    totals: Floats,
    actions: Ints,
    outsourced: Bools,
    elapsed: Floats,
) -> None:
    for run in range(len(jobs)):
        key = next_key(streams, run)
        actions[run] = draw(cumulative[run], key)
        step = route(tables, jobs[run], totals, run, actions[run], key)
        outsourced[run], elapsed[run] = step.outsourced, step.elapsed
