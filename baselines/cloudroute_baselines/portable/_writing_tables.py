"""A policy as a table that a person can read."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from cloudroute_baselines.agents import Actor, agent_name
from cloudroute_baselines.exact import StateGrid
from cloudroute_baselines.policies import IndexPolicy, StaticPolicy
from cloudroute_baselines.scoring import tabulate
from cloudroute_env.model import all_states, as_dict, has_node_names, require_small
from cloudroute_env.support import csv_text

from ._formats import FORMAT_VERSION, NEVER, RULES, count_columns

# The kind of table, its entries in a JSON file, and its header and rows in a CSV file.
_Table = tuple[str, dict[str, Any], list[str], Iterable[Sequence[Any]]]


def _index_table(policy: IndexPolicy) -> _Table:
    nodes = [
        {"ranks": ranks, "indices": [*indices.tolist(), None]}
        for ranks, indices in zip(policy._listed_ranks(), policy.indices, strict=True)
    ]
    rows = (
        [k, jobs, "" if index is None else index, NEVER if rank is None else rank]
        for k, node in enumerate(nodes, 1)
        for jobs, (index, rank) in enumerate(zip(node["indices"], node["ranks"], strict=True))
    )
    return "index", {"nodes": nodes}, ["node", "jobs", "index", "rank"], rows


def _share_table(policy: StaticPolicy) -> _Table:
    shares = policy.shares.tolist()
    return "shares", {"shares": shares}, ["action", "share"], enumerate(shares)


def _action_table(actor: Actor) -> _Table:
    require_small(actor.instance, what="a table of actions", instead="an index policy or ONNX")
    grid = StateGrid(actor.instance)
    chances = tabulate(grid, actor)
    if chances.max(axis=0).min() < 1:
        raise ValueError("the agent chooses at random, and a table has one action for each state")
    actions = chances.argmax(axis=0)
    rows = (row.tolist() for row in np.column_stack([all_states(grid.shape), actions]))
    header = [*count_columns(len(grid.shape)), "action"]
    return "actions", {"actions": actions.reshape(grid.shape).tolist()}, header, rows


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


def table_text(actor: Actor, as_csv: bool) -> str:
    if isinstance(actor.agent, IndexPolicy):
        kind, entries, header, rows = _index_table(actor.agent)
    elif isinstance(actor.agent, StaticPolicy):
        kind, entries, header, rows = _share_table(actor.agent)
    else:
        kind, entries, header, rows = _action_table(actor)
    if as_csv and has_node_names(actor.instance):
        names = ["", *(node.name or "" for node in actor.instance.nodes)]
        column = header.index("node" if kind == "index" else "action")
        header, rows = [*header, "node_name"], ([*row, names[row[column]]] for row in rows)
    if as_csv:
        lines = csv_text([*row, FORMAT_VERSION] for row in rows)
        return csv_text([[*header, "format_version"]]) + lines
    about = {"format_version": FORMAT_VERSION, "kind": kind, "policy": agent_name(actor.agent)}
    content = about | {"rule": RULES[kind], **entries, "instance": as_dict(actor.instance)}
    return _json_lines(content) + "\n"
