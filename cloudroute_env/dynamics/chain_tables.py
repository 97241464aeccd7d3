"""An instance as the kernels of the uniformized chain read it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cloudroute_env.model.instance import Instance, context_arrays, is_plain, node_rates, queues
from cloudroute_env.model.queue import loss_rate
from cloudroute_env.support import Array, Floats

_MOST_SWITCHES = 100_000  # Changes of regime between two arrivals, on average.

_SYSTEM = np.dtype(
    [
        ("arrival_rate", "f8"),  # With regimes, a change of regime counts as an arrival here.
        ("tick_rate", "f8"),
        ("arrival_share", "f8"),
        ("columns", "f8"),
        ("cost", "f8"),
        ("drain", "?"),
        ("realized", "?"),
    ]
)
_NODE = np.dtype(
    [
        ("capacity", "i8"),
        ("first", "u8"),
        ("alias", "u8"),
        ("keep", "f8"),
        ("top_rate", "f8"),
        ("servers", "i8"),
        ("protected", "i8"),
    ]
)
_LEVEL = np.dtype([("death", "f8"), ("loss", "f8"), ("miss", "f8")])


_TERMS = np.dtype([("price", "f8"), ("cost", "f8")])
_ROUTE = np.dtype([("fee", "f8"), ("is_open", "?")], align=True)


class ContextTables(NamedTuple):
    """What classes and regimes add, by regime z, class j and node k."""

    terms: Array  # [z, j] What a job pays, and what it costs to outsource.
    routes: Array  # [j, k]
    endings: Floats  # [z] The summed chances that a job of each class comes next, or each regime.
    held: NDArray[np.uint8]  # For each copy, the class of each job at a node, where that matters.


class ChainTables(NamedTuple):
    """In the regime z, node k with i jobs is `levels[nodes[z, k].first + i]`.

    `contexts` has the fields of `ContextTables`. For the paper's model it is None, and the compiler
    then drops all code that deals with them.
    """

    system: Array
    nodes: Array
    levels: Array
    departures: NDArray[np.uint32]  # Scratch: the nodes that jobs left in the last transition.
    contexts: tuple[Array, ...] | None = None


def build_tables(
    instance: Instance, realized: bool = False, copies: int = 1, with_contexts: bool = False
) -> ChainTables:
    """`with_contexts` gives the paper's model those tables too."""
    arrays, sizes = context_arrays(instance), np.array(instance.capacities) + 1
    regimes, firsts = len(arrays.arrivals), np.cumsum(sizes) - sizes
    nodes, levels = np.zeros((regimes, len(sizes)), _NODE), np.zeros((regimes, sizes.sum()), _LEVEL)
    nodes["capacity"] = sizes - 1
    nodes["first"] = firsts + sizes.sum() * np.arange(regimes)[:, None]
    nodes["servers"], _, _, nodes["protected"] = zip(*queues(instance), strict=True)
    parts = queues(instance), node_rates(instance), np.split(levels, firsts[1:], axis=1)
    for queue, rates, rows in zip(*parts, strict=True):
        rows["death"], rows["miss"] = rates
        rows["loss"] = loss_rate(queue, np.arange(rows.shape[1]))
    nodes["top_rate"] = levels["death"][:, firsts + sizes - 1]
    arrivals = np.outer(instance.arrival_rate * arrays.arrivals, arrays.shares)
    endings, system = np.hstack([arrivals, arrays.switching]).cumsum(axis=1), []
    for row, rate in zip(nodes, endings[:, -1], strict=True):
        row["keep"], row["alias"] = _alias_table(row["top_rate"])
        tick_rate = rate + row["top_rate"].sum()
        drain = tick_rate / rate > 12 + len(row) / 4  # About where the two ways cost the same.
        share = rate / tick_rate
        columns = len(row) / max(1 - share, 1e-300)
        system.append((rate, tick_rate, share, columns, instance.outsourcing_cost, drain, realized))
    contexts = None
    if with_contexts or not is_plain(instance):
        contexts = _contexts(instance, endings / endings[:, -1:], realized, copies)[:]
    departures = np.zeros(levels.shape[1], np.uint32)
    return ChainTables(np.array(system, _SYSTEM), nodes, levels.ravel(), departures, contexts)


def remembered_jobs(instance: Instance, realized: bool) -> int:
    """For how many jobs a copy has to know the class, so that it can refund the right price."""
    prices = {each.price for each in instance.classes}
    return (sum(instance.capacities) + len(instance.nodes)) * (realized and len(prices) > 1)


def _contexts(instance: Instance, endings: Floats, realized: bool, copies: int) -> ContextTables:
    arrays = context_arrays(instance)
    switches = arrays.time_shares @ arrays.switching.sum(axis=1) / instance.arrival_rate
    if switches > _MOST_SWITCHES:
        raise ValueError(
            f"regimes: the durations are so short that the regime changes {switches:.2g} times "
            f"between two jobs; a simulation takes up to {_MOST_SWITCHES:,}"
        )
    terms, routes = np.zeros(arrays.shape, _TERMS), np.zeros(arrays.fees.shape, _ROUTE)
    terms["price"], terms["cost"] = arrays.prices, arrays.outsourcing
    routes["fee"], routes["is_open"] = arrays.fees, arrays.allowed
    held = np.zeros((copies, remembered_jobs(instance, realized)), np.uint8)
    return ContextTables(terms, routes, endings, held)


def _alias_table(weights: Floats) -> tuple[list[float], list[int]]:
    """Walker's table: column k stands for k with probability keep[k], and else for alias[k]."""
    keep = (weights / (weights.mean() or 1)).tolist()
    alias = list(range(len(keep)))
    short = [k for k in alias if keep[k] < 1]
    tall = [k for k in alias if keep[k] >= 1]
    while short and tall:
        filled, donor = short.pop(), tall[-1]
        alias[filled] = donor
        keep[donor] -= 1 - keep[filled]
        if keep[donor] < 1:
            short.append(tall.pop())
    return keep, alias
