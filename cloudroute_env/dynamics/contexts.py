"""The part that classes and regimes play in the uniformized chain, and classes in a replay.

A row of the state holds the flags of the observation after the job counts. Each regime is a chain
of its own, which runs until a job arrives or another regime begins. One draw then says which of
those it was. So under one seed every policy meets the same classes and regimes.

`contexts` is as in `ChainTables`. Numba drops a branch only if it tests an argument for None.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cloudroute_env.support import Counts, Floats, Streams, inlined, kernel

from .chain_tables import ChainTables, ContextTables
from .random_streams import next_key, scramble, uniform
from .ticks import ABANDONED, Gap, departed_from

# Each use of a job's key takes keys of its own from it.
_ENDING, _REFUND = np.uint64(0xA0761D6478BD642F), np.uint64(0xE7037ED1A0B428DB)


class Context(NamedTuple):
    regime: Any
    job_class: Any


class Ending(NamedTuple):
    goes_on: bool  # The regime has changed, and the next job is still to come.
    context: Context
    key: Any  # For the draws in the new regime.


class Terms(NamedTuple):
    """What holds for one job at one node."""

    price: float
    outsourcing_cost: float
    fee: float
    is_open: bool


@inlined
def _flagged(state: Counts, first: int, count: int) -> Any:
    number = np.uint64(0)
    for entry in range(1, count):
        number += np.uint64(entry) * np.uint64(state[np.uint64(first + entry)])
    return number


@inlined
def context_in(contexts: Any, state: Counts) -> Context:
    if contexts is None:
        return Context(np.uint64(0), np.uint64(0))
    known = ContextTables(*contexts)
    regimes, classes = known.terms.shape
    job_class = _flagged(state, known.routes.shape[1], classes)
    return Context(_flagged(state, len(state) - regimes, regimes), job_class)


@inlined
def numbered_context(contexts: Any, state: Counts) -> tuple[Context, int]:
    context = context_in(contexts, state)
    if contexts is None:
        return context, 0
    classes = ContextTables(*contexts).terms.shape[1]
    return context, np.int64(context.regime) * classes + np.int64(context.job_class)


@inlined
def _set_flags(known: ContextTables, state: Counts, context: Context, value: int) -> None:
    regimes, classes = known.terms.shape
    if classes > 1:
        state[np.uint64(known.routes.shape[1]) + context.job_class] = value
    if regimes > 1:
        state[np.uint64(len(state) - regimes) + context.regime] = value


@inlined
def terms_at(tables: Any, contexts: Any, context: Context, k: Any) -> Terms:
    if contexts is None:
        return Terms(1.0, tables.system[0].cost, 0.0, True)
    known = ContextTables(*contexts)
    terms = known.terms[context.regime, context.job_class]
    route = known.routes[context.job_class, k]
    return Terms(terms.price, terms.cost, route.fee, route.is_open)


@inlined
def _pick(cumulative: Floats, draw: float) -> Any:
    number = np.uint64(0)
    for entry in range(len(cumulative) - 1):
        number += np.uint64(cumulative[entry] <= draw)
    return number


@inlined
def end_stretch(contexts: Any, context: Context, state: Counts, key: Any) -> Ending:
    """Draw whether it was a job that came or another regime, and move the flags."""
    if contexts is None:
        return Ending(False, context, key)
    known, key = ContextTables(*contexts), scramble(key ^ _ENDING)
    ending = _pick(known.endings[context.regime], uniform(key, 0))
    classes = np.uint64(known.terms.shape[1])
    goes_on = ending >= classes
    after = Context(
        ending - classes if goes_on else context.regime, context.job_class if goes_on else ending
    )
    _set_flags(known, state, context, 0)
    _set_flags(known, state, after, 1)
    return Ending(goes_on, after, key)


@inlined
def remembers_classes(contexts: Any) -> bool:
    if contexts is None:
        return False
    return ContextTables(*contexts).held.shape[1] > 0


@inlined
def remember(contexts: Any, row: Any, place: Any, context: Context) -> None:
    """Note the class of the job at this place of the first regime's `levels`."""
    if contexts is not None and remembers_classes(contexts):
        ContextTables(*contexts).held[row, place] = context.job_class


@inlined
def one_price(contexts: Any) -> float:
    """The price of every job, unless the chain `remembers_classes`."""
    if contexts is None:
        return 1.0
    return ContextTables(*contexts).terms[0, 0].price


@inlined
def refunds(
    tables: ChainTables, contexts: Any, row: Any, state: Counts, key: Any, gap: Gap
) -> float:
    """What the jobs that were lost in `gap` had paid.

    Where prices differ, the departures are played again to find out which job each one was. Any job
    that can abandon is as likely to be lost as any other, and so is any in service to finish.
    """
    if contexts is None:
        return float(gap.abandoned)
    known = ContextTables(*contexts)
    if not remembers_classes(contexts):
        return one_price(contexts) * gap.abandoned
    for entry in range(gap.departed):
        state[departed_from(tables, entry)] += 1
    total, key = 0.0, scramble(key ^ _REFUND)
    for entry in range(gap.departed):
        k, is_lost = departed_from(tables, entry), tables.departures[entry] >= ABANDONED
        node, count = tables.nodes[0, k], np.int64(state[k])
        line = known.held[row, node.first :]
        low, high = (node.protected, count) if is_lost else (0, min(count, node.servers))
        place = low + int(uniform(key, entry) * (high - low))
        total += is_lost * known.terms[0, line[place]].price
        for behind in range(place + 1, count):
            line[behind - 1] = line[behind]
        state[k] -= 1
    return total


@inlined
def close_nodes(contexts: Any, state: Counts, mask: NDArray[np.int8]) -> None:
    """Take the nodes that are closed to the job's class out of `mask`."""
    if contexts is not None:
        routes, job_class = ContextTables(*contexts).routes, context_in(contexts, state).job_class
        for k in range(routes.shape[1]):
            mask[k + 1] &= routes[job_class, k].is_open


@kernel
def draw_uniforms(streams: Streams, rows: NDArray[np.intp], count: int) -> Floats:
    """So many numbers from 0 to 1 for each of `rows`, all from one key of its stream."""
    draws = np.empty((len(rows), count))
    for entry, row in enumerate(rows):
        key = next_key(streams, row)
        for number in range(count):
            draws[entry, number] = uniform(key, number)
    return draws
