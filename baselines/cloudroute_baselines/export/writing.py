"""A policy as a table that a person can read."""

import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from cloudroute_baselines.agent import agent_name
from cloudroute_baselines.evaluation.adapter.adapter import AgentAdapter
from cloudroute_baselines.evaluation.adapter.fit import sees_rates
from cloudroute_baselines.evaluation.adapter.on_estimate import acting_on_estimate
from cloudroute_baselines.evaluation.exact import tabulate
from cloudroute_baselines.oracle.solve import LumpedPolicy
from cloudroute_baselines.oracle.states.lumped import LumpedStates
from cloudroute_baselines.oracle.states.space import StateGrid
from cloudroute_baselines.policies.bernoulli_split import StaticPolicy
from cloudroute_baselines.policies.index_policy import IndexPolicy
from cloudroute_env.model.files import as_dict
from cloudroute_env.model.instance import Instance, identical_nodes, title
from cloudroute_env.model.labels import class_names, has_node_names, regime_names
from cloudroute_env.model.states import (
    TooLargeError,
    all_states,
    count_flags,
    require_small,
    solved_states,
)
from cloudroute_env.support import csv_text

from .formats import (
    BY_CONTEXT,
    FORMAT_VERSION,
    NEVER,
    ON_AN_ESTIMATE,
    RULES,
    count_columns,
    format_version_for,
    grouped_columns,
)

# For one context: a table's entries in a JSON file, and its rows in a CSV file.
_Part = tuple[dict[str, Any], Iterable[Sequence[Any]]]
_MOST_SORTED = 100_000_000  # Numbers, which keeps the file within what can be read back.


def _index_parts(policy: IndexPolicy) -> Iterator[_Part]:
    tables = [indices.reshape(-1, indices.shape[-1]) for indices in policy.indices]
    for context in range(len(tables[0])):
        nodes = [
            {
                "ranks": ranks,
                "indices": [*(x if x < np.inf else None for x in table[context].tolist()), None],
            }
            for ranks, table in zip(policy._listed_ranks(context), tables, strict=True)
        ]
        yield {"nodes": nodes}, _index_rows(nodes)


def _index_rows(nodes: list[Any]) -> Iterator[list[Any]]:
    for k, node in enumerate(nodes, 1):
        for jobs, (index, rank) in enumerate(zip(node["indices"], node["ranks"], strict=True)):
            yield [k, jobs, "" if index is None else index, NEVER if rank is None else rank]


def _share_parts(policy: StaticPolicy) -> Iterator[_Part]:
    for shares in policy._by_context().tolist():
        yield {"shares": shares}, enumerate(shares)


def _action_parts(adapter: AgentAdapter) -> Iterator[_Part]:
    require_small(adapter.instance, what="a table of actions", instead="an index policy or ONNX")
    grid = StateGrid(adapter.instance)
    chances = tabulate(grid, adapter)
    if chances.max(axis=0).min() < 1:
        raise ValueError("the agent chooses at random, and a table has one action for each state")
    for actions in chances.argmax(axis=0).reshape(-1, grid.cells):
        rows = (row.tolist() for row in np.column_stack([all_states(grid.shape), actions]))
        yield {"actions": actions.reshape(grid.shape).tolist()}, rows


def _sorted_parts(instance: Instance, policy: LumpedPolicy) -> Iterator[_Part]:
    if (count := solved_states(instance) * (len(instance.nodes) + 1)) > _MOST_SORTED:
        raise TooLargeError(
            f"a table for {title(instance)} would have {count:,} numbers, over the limit of "
            f"{_MOST_SORTED:,}; export an index policy"
        )
    space, nodes = LumpedStates(instance), len(instance.nodes)
    batches = (np.column_stack([s[:, :nodes], policy._actions(s)]) for _, s in space.batches())
    for table in np.concatenate(list(batches), dtype=np.int32).reshape(-1, space.cells, nodes + 1):
        rows = table.tolist()
        yield {"sorted": rows}, rows


def _contexts(instance: Instance) -> list[dict[str, Any]]:
    """What says which context a part is for. The paper's model has one, which needs no word."""
    names = regime_names(instance) or [""], class_names(instance) or [""]
    pairs = itertools.product(*(enumerate(each, 1) for each in names))
    keys = ("regime", "regime_name", "class", "class_name") * bool(count_flags(instance))
    return [dict(zip(keys, regime + kind, strict=False)) for regime, kind in pairs]


def _json_lines(value: Any, indent: str = "") -> str:
    """JSON with each list of numbers on one line."""
    items: Iterator[str]
    if isinstance(value, dict):
        items = (f"{json.dumps(k)}: {_json_lines(v, indent + ' ')}" for k, v in value.items())
    elif isinstance(value, list) and value and isinstance(value[0], list | dict):
        items = (_json_lines(entry, indent + " ") for entry in value)
    else:
        return json.dumps(value, allow_nan=False)
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    body = ",\n".join(f"{indent} {item}" for item in items)
    return f"{opening}\n{body}\n{indent}{closing}"


def table_text(adapter: AgentAdapter, as_csv: bool) -> str:
    name, inner = agent_name(adapter.agent), acting_on_estimate(adapter.agent)
    if inner and as_csv:
        raise ValueError("the estimate needs the nodes' rates, which only a .json file holds")
    adapter = inner or adapter
    if adapter.sees_age or sees_rates(adapter.agent):
        extra = "the age of the counts" if adapter.sees_age else "arrival rates"
        raise ValueError(
            f"the agent observes {extra}, which no table can list; a Stable-Baselines3 model can "
            "be written as .onnx"
        )
    instance, version = adapter.instance, format_version_for(adapter.instance, bool(inner))
    if isinstance(adapter.rule, IndexPolicy):
        kind, parts, header = "index", _index_parts(adapter.rule), ["node", "jobs", "index", "rank"]
    elif isinstance(adapter.rule, StaticPolicy):
        kind, parts, header = "shares", _share_parts(adapter.rule), ["action", "share"]
    elif isinstance(adapter.rule, LumpedPolicy) and adapter.is_lumped:
        kind, parts, version = "sorted", _sorted_parts(instance, adapter.rule), FORMAT_VERSION
        header = [*grouped_columns(identical_nodes(instance)), "action"]
    else:
        kind, parts = "actions", _action_parts(adapter)
        header = [*count_columns(len(instance.nodes)), "action"]
    contexts = _contexts(instance)
    labelled = zip(contexts, parts, strict=True)
    if as_csv:
        header = [*contexts[0], *header]
        rows = ([*context.values(), *row] for context, part in labelled for row in part[1])
        if has_node_names(instance):
            names = ["", *(node.name or "" for node in instance.nodes)]  # Replicas have none.
            column = header.index("node" if kind == "index" else "action")
            header, rows = [*header, "node_name"], ([*row, names[row[column]]] for row in rows)
        return csv_text([[*header, "format_version"]]) + csv_text([*row, version] for row in rows)
    tables = [context | part[0] for context, part in labelled]
    entries = {"rule": RULES[kind], **tables[0]}
    if count_flags(instance):
        entries = {"rule": BY_CONTEXT + RULES[kind], "contexts": tables}
    about = {"format_version": version, "kind": kind, "policy": name}
    if kind == "sorted":
        about["groups"] = [[k + 1 for k in group] for group in identical_nodes(instance)]
    if inner:
        entries |= {"rule": ON_AN_ESTIMATE + entries["rule"]}
        about["counts"] = "estimate"
    return _json_lines(about | entries | {"instance": as_dict(instance)}) + "\n"
