"""Policies from the tables that `_writing_tables` writes, also after a person has edited them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cloudroute_baselines.policies import IndexPolicy, Policy, StaticPolicy, TablePolicy
from cloudroute_env.model import Instance, count_states, state_shape, state_strides
from cloudroute_env.support import checks, read_settings, read_table, table_header

from ._formats import FORMAT_VERSION, MAX_BYTES, NEVER, RULES, count_columns, require_capacities

_MAX_RANK = 10**9


def _by_rank(name: str, instance: Instance, nodes: list[list[Any]]) -> Policy:
    require_capacities(instance, [len(ranks) - 1 for ranks in nodes])
    values = []
    for k, ranks in enumerate(nodes, 1):
        if ranks[-1] is not None:
            raise ValueError(
                f"node {k} is full at {len(ranks) - 1} jobs, and can have no rank there"
            )
        with checks.prefix_errors(f"node {k}"):
            whole = [
                _MAX_RANK + 1 if r is None else checks.whole("a rank", r, 0, _MAX_RANK)
                for r in ranks
            ]
        values.append(np.array(whole[:-1], float))
    return IndexPolicy(name, instance, values, _MAX_RANK + 0.5)


def _by_shares(name: str, instance: Instance, shares: list[Any]) -> Policy:
    if len(shares) != len(instance.nodes) + 1:
        require_capacities(instance, [0] * (len(shares) - 1))
    weights = np.array([checks.number("a share", share, 0, 1) for share in shares])
    if abs(weights.sum() - 1) > 1e-4:
        raise ValueError(f"the shares must add up to 1, not to {weights.sum():g}")
    return StaticPolicy(name, instance, weights, None)


def _by_actions(name: str, instance: Instance, actions: Any) -> Policy:
    try:
        table = np.array(actions)
    except ValueError:
        raise ValueError("the lists of actions must have the same length at each depth") from None
    require_capacities(instance, [size - 1 for size in table.shape])
    if table.dtype.kind not in "iuf" or not np.isin(table, range(table.ndim + 1)).all():
        raise ValueError(f"each action must be a whole number from 0 to {table.ndim}")
    return TablePolicy(name, instance, table.astype(np.int64).ravel())


def _list(content: Any, key: str) -> list[Any]:
    found = content.get(key) if isinstance(content, Mapping) else None
    if not isinstance(found, list) or not found:
        raise ValueError(f"{key} must be a list, and not an empty one")
    return found


def _canonical(table: Any) -> Any:
    is_table = isinstance(table, Mapping)
    return {checks.canonical(key): value for key, value in table.items()} if is_table else table


def read_json(path: Path, instance: Instance) -> Policy:
    content = _canonical(read_settings(path, MAX_BYTES))
    if not isinstance(content, dict) or "kind" not in content:
        raise ValueError("this is not an exported policy, as it has no kind")
    checks.format_version(content.get("format_version", 1), FORMAT_VERSION)
    kind = checks.choice("kind", content["kind"], RULES)
    if kind == "index":
        nodes = [_list(_canonical(node), "ranks") for node in _list(content, "nodes")]
        return _by_rank(path.name, instance, nodes)
    return (_by_shares if kind == "shares" else _by_actions)(
        path.name, instance, _list(content, kind)
    )


def _in_order(what: str, numbers: list[float], values: list[Any]) -> list[Any]:
    """The `values` by their `numbers`, which must be 0, 1, 2 and so on, in any order."""
    order = np.argsort(numbers)
    if not np.array_equal(np.take(numbers, order), np.arange(len(numbers))):
        raise ValueError(f"there must be exactly one row for each {what}")
    return [values[row] for row in order]


def _rank(cell: str) -> float | None:
    try:
        return None if cell == NEVER else float(cell.replace(",", "."))
    except ValueError:
        raise ValueError(f"a rank must be a whole number or {NEVER!r}, not {cell!r}") from None


def _columns(path: Path, numeric: list[str], text: tuple[str, ...] = ()) -> dict[str, list[Any]]:
    table = read_table(path, [*numeric, *text], [*numeric, "format_version"])
    checks.format_version(max(table.get("format_version") or [1]), FORMAT_VERSION)
    if not table[numeric[0]]:
        raise ValueError("the table has no rows")
    return table


def read_csv(path: Path, instance: Instance) -> Policy:
    header = table_header(path, [("node", "jobs", "rank"), ("action", "share"), ("action",)])
    if "rank" in header:
        table = _columns(path, ["node", "jobs"], ("rank",))
        nodes: dict[float, tuple[list[float], list[float | None]]] = {}
        for node, jobs, cell in zip(table["node"], table["jobs"], table["rank"], strict=True):
            counts, ranks = nodes.setdefault(node - 1, ([], []))
            counts.append(jobs)
            ranks.append(_rank(cell))
        listed = [_in_order(f"job count of node {k + 1:g}", *rows) for k, rows in nodes.items()]
        return _by_rank(path.name, instance, _in_order("node and job count", list(nodes), listed))
    if "share" in header:
        table = _columns(path, ["action", "share"])
        return _by_shares(path.name, instance, _in_order("action", table["action"], table["share"]))
    names = count_columns(max(len(set(header) & set(count_columns(len(header)))), 1))
    table = _columns(path, [*names, "action"])
    states = np.array([table[name] for name in names]).T
    if (states < 0).any() or (states % 1).any():
        raise ValueError("the job counts must be whole numbers of at least 0")
    require_capacities(instance, [int(top) for top in states.max(axis=0)])
    shape = state_shape(instance)
    if len(states) != count_states(instance):
        raise ValueError(f"there are {len(states):,} rows for {count_states(instance):,} states")
    actions = _in_order("state", (states @ state_strides(shape)).tolist(), table["action"])
    return _by_actions(path.name, instance, np.reshape(actions, shape))
