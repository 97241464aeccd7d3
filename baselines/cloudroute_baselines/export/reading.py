"""`load_policy`, for every file of `export_policy`, also after a person has edited it."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cloudroute_baselines.agent import Policy, ResolvedAgent
from cloudroute_baselines.evaluation.adapter.fit import require_same_order
from cloudroute_baselines.evaluation.adapter.on_estimate import on_estimate
from cloudroute_baselines.oracle.solve import LumpedPolicy, TablePolicy
from cloudroute_baselines.oracle.states.numbering import Numbering
from cloudroute_baselines.policies.bernoulli_split import StaticPolicy
from cloudroute_baselines.policies.generalist.network import read_weights
from cloudroute_baselines.policies.generalist.policy import Generalist
from cloudroute_baselines.policies.index_policy import IndexPolicy
from cloudroute_env.model.files import LISTS, InstanceLike, load_instance
from cloudroute_env.model.instance import Instance, context_shape, with_capacities
from cloudroute_env.model.parts import MAX_NODES, Groups
from cloudroute_env.model.states import count_shape, format_count, in_contexts, strides_of
from cloudroute_env.support import Array, PathLike, checks, read_settings, read_table, table_header

from .formats import (
    FORMAT_VERSION,
    MAX_BYTES,
    NEVER,
    RULES,
    count_columns,
    require_capacities,
    require_contexts,
)
from .onnx_agent import OnnxAgent

_MAX_RANK = 10**9
_GROUPED = re.compile(r"jobs_at_node_(\d{1,9})_in_group_(\d{1,9})")


def _ranks(instance: Instance, nodes: list[list[Any]]) -> Array:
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
    return np.concatenate(values)


def _shares(instance: Instance, shares: list[Any]) -> Array:
    if len(shares) != len(instance.nodes) + 1:
        require_capacities(instance, [0] * (len(shares) - 1))
    weights = np.array([checks.number("a share", share, 0, 1) for share in shares])
    if abs(weights.sum() - 1) > 1e-4:
        raise ValueError(f"the shares must add up to 1, not to {weights.sum():g}")
    return weights


def _actions(instance: Instance, actions: Any) -> Array:
    try:
        table = np.array(actions)
    except ValueError:
        raise ValueError("the lists of actions must have the same length at each depth") from None
    require_capacities(instance, [size - 1 for size in table.shape])
    if table.dtype.kind not in "iuf" or not np.isin(table, range(table.ndim + 1)).all():
        raise ValueError(f"each action must be a whole number from 0 to {table.ndim}")
    return table.astype(np.int64).ravel()


def _groups(instance: Instance, listed: list[Any]) -> Groups:
    """From the numbers of the nodes in each."""
    if not all(isinstance(group, list) and group for group in listed):
        raise ValueError("each of the groups must be a list of nodes, and not an empty one")
    groups = [[checks.whole("a node", k, 1, MAX_NODES) - 1 for k in group] for group in listed]
    nodes = sorted(k for group in groups for k in group)
    if len(nodes) != len(instance.nodes):
        require_capacities(instance, nodes)
    if nodes != list(range(len(nodes))):
        raise ValueError("each node must be in exactly one of the groups")
    return groups


def _sorted(groups: Groups, instance: Instance, rows: Any) -> Array:
    """The lumped action in each lumped state."""
    try:
        table = np.array(rows, float).reshape(len(rows), len(instance.nodes) + 1)
    except (TypeError, ValueError):
        raise ValueError("each row must have a job count for each node, and an action") from None
    if not (np.isfinite(table).all() and (table >= 0).all()) or (table % 1).any():
        raise ValueError("the job counts and the actions must be whole numbers of at least 0")
    if table[:, -1].max() > len(instance.nodes):
        raise ValueError(f"each action must be a whole number from 0 to {len(instance.nodes)}")
    tops = {k: int(table[:, group].max()) for group in groups for k in group}
    require_capacities(instance, [tops[k] for k in sorted(tops)])
    states = math.prod(math.comb(len(group) + tops[group[0]], len(group)) for group in groups)
    if len(table) != states:
        raise ValueError(f"there are {len(table):,} rows for {format_count(states)} lumped states")
    numbering = Numbering(instance, groups, instance.capacities)
    numbers, lumped = numbering.locate(in_contexts(instance, table[:, :-1], 0))
    targets = lumped[np.arange(states), table[:, -1].astype(int)]
    return np.array(_in_order("lumped state", numbers.tolist(), targets.tolist()))


def _policy(
    name: str, instance: Instance, kind: str, parts: list[tuple[Any, Any, Any]], groups: Groups
) -> Policy:
    """From the regime, the class and the table of each context."""
    regimes, classes = (
        np.array([checks.whole(what, part[place], 1, _MAX_RANK) for part in parts]) - 1
        for place, what in enumerate(("regime", "class"))
    )
    require_contexts(instance, int(regimes.max()) + 1, int(classes.max()) + 1)
    shape = context_shape(instance)
    if len(parts) != math.prod(shape):
        raise ValueError("there must be exactly one table for each regime and class")
    ordered = _in_order("regime and class", (regimes * shape[1] + classes).tolist(), parts)
    checked: dict[str, Callable[[Instance, Any], Array]]
    checked = {
        "index": _ranks,
        "shares": _shares,
        "actions": _actions,
        "sorted": partial(_sorted, groups),
    }
    tables = np.array([checked[kind](instance, part[2]) for part in ordered]).reshape(*shape, -1)
    if kind == "index":
        nodes = np.split(tables, np.cumsum(instance.capacities)[:-1], axis=2)
        return IndexPolicy(instance, nodes, _MAX_RANK + 0.5, name, _unit=1.0)
    if kind == "shares":
        return StaticPolicy(name, instance, tables if len(parts) > 1 else tables[0, 0], None)
    if kind == "sorted":
        return LumpedPolicy(name, instance, groups, tables.ravel())
    return TablePolicy(name, instance, tables.ravel())


def _list(content: Any, key: str) -> list[Any]:
    found = content.get(key) if isinstance(content, Mapping) else None
    if not isinstance(found, list) or not found:
        raise ValueError(f"{key} must be a list, and not an empty one")
    return found


def _canonical(table: Any) -> Any:
    is_table = isinstance(table, Mapping)
    return {checks.canonical(key): value for key, value in table.items()} if is_table else table


def read_json(path: Path, instance: Instance) -> ResolvedAgent:
    content = _canonical(read_settings(path, MAX_BYTES))
    if not isinstance(content, dict) or "kind" not in content:
        raise ValueError("this is not an exported policy, as it has no kind")
    checks.format_version(content.get("format_version", 1), FORMAT_VERSION)
    kind = checks.choice("kind", content["kind"], RULES)
    require_same_order(_canonical(content.get("instance")), instance)
    parts = []
    for part in map(_canonical, _list(content, "contexts")) if "contexts" in content else [content]:
        table = _list(part, "nodes" if kind == "index" else kind)
        if kind == "index":
            table = [_list(_canonical(node), "ranks") for node in table]
        parts.append((part.get("regime", 1), part.get("class", 1), table))
    groups = _groups(instance, _list(content, "groups")) if kind == "sorted" else ()
    policy = _policy(path.name, instance, kind, parts, groups)
    if "counts" not in content:
        return policy
    checks.choice("counts", content["counts"], ["estimate"])
    with checks.prefix_errors("instance"):  # The estimate keeps the rates that it was made with.
        own = load_instance(stored if isinstance(stored := content.get("instance"), dict) else {})
    return on_estimate(with_capacities(own, instance.capacities), policy)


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


def _by_context(path: Path, numeric: list[str], text: tuple[str, ...] = ()) -> Iterator[Any]:
    """The regime, the class and the columns of each context's rows."""
    table = read_table(path, [*numeric, *text], [*numeric, "regime", "class", "format_version"])
    checks.format_version(max(table.get("format_version") or [1]), FORMAT_VERSION)
    if not table[numeric[0]]:
        raise ValueError("the table has no rows")
    if not table.keys() & {"regime", "class"}:
        yield 1, 1, table
        return
    ones, rows = [1] * len(table[numeric[0]]), defaultdict(list)
    for row, context in enumerate(
        zip(table.get("regime", ones), table.get("class", ones), strict=True)
    ):
        rows[context].append(row)
    for context, own in rows.items():
        yield *context, {name: [column[row] for row in own] for name, column in table.items()}


def _listed_ranks(table: dict[str, list[Any]]) -> list[Any]:
    nodes: dict[float, tuple[list[float], list[float | None]]] = {}
    for node, jobs, cell in zip(table["node"], table["jobs"], table["rank"], strict=True):
        counts, ranks = nodes.setdefault(node - 1, ([], []))
        counts.append(jobs)
        ranks.append(_rank(cell))
    listed = [_in_order(f"job count of node {k + 1:g}", *rows) for k, rows in nodes.items()]
    return _in_order("node and job count", list(nodes), listed)


def _listed_actions(instance: Instance, names: list[str], table: dict[str, list[Any]]) -> Array:
    states, shape = np.array([table[name] for name in names]).T, count_shape(instance)
    if (states < 0).any() or (states % 1).any():
        raise ValueError("the job counts must be whole numbers of at least 0")
    require_capacities(instance, [int(top) for top in states.max(axis=0)])
    if len(states) != math.prod(shape):
        raise ValueError(f"there are {len(states):,} rows for {math.prod(shape):,} states")
    actions = _in_order("state", (states @ strides_of(shape)).tolist(), table["action"])
    return np.reshape(actions, shape)


def _listed_names(path: Path, header: list[str]) -> dict[str, list[dict[str, str]]]:
    """What the columns of names say of the instance that the table is for."""
    numbered_by = {"node": "node" if "rank" in header else "action", "class": "class"}
    found = {}
    for kind, each in LISTS.items():
        if set(columns := (numbered_by.get(each, each), f"{each}_name")) <= set(header):
            table = read_table(path, columns, columns[:1])
            names = dict(zip(table[columns[0]], table[columns[1]], strict=True))
            last = int(min(max(names, default=0), MAX_NODES))
            found[kind] = [{"name": names.get(place + 1, "")} for place in range(last)]
    return found


def read_csv(path: Path, instance: Instance) -> Policy:
    header = table_header(path, [("node", "jobs", "rank"), ("action", "share"), ("action",)])
    require_same_order(_listed_names(path, header), instance)
    read: Callable[[dict[str, list[Any]]], Any]
    groups: Groups = ()
    if "rank" in header:
        kind, read, tables = "index", _listed_ranks, _by_context(path, ["node", "jobs"], ("rank",))
    elif "share" in header:
        kind, tables = "shares", _by_context(path, ["action", "share"])
        read = lambda table: _in_order("action", table["action"], table["share"])  # noqa: E731
    elif found := {int(m[1]): m for m in map(_GROUPED.fullmatch, header) if m}:
        members = defaultdict(list)
        for k in sorted(found):
            members[int(found[k][2])].append(k)
        groups, names = _groups(instance, [*members.values()]), [found[k][0] for k in sorted(found)]
        kind, tables = "sorted", _by_context(path, [*names, "action"])
        read = lambda table: np.array([table[name] for name in [*names, "action"]]).T  # noqa: E731
    else:
        names = count_columns(max(len(set(header) & set(count_columns(len(header)))), 1))
        kind, tables = "actions", _by_context(path, [*names, "action"])
        read = partial(_listed_actions, instance, names)
    parts = [(z, j, read(table)) for z, j, table in tables]
    return _policy(path.name, instance, kind, parts, groups)


_READERS: dict[str, Callable[[Path, Instance], ResolvedAgent]] = {
    ".json": read_json,
    ".csv": read_csv,
    ".tsv": read_csv,
    ".txt": read_csv,
    ".onnx": lambda path, instance: OnnxAgent(path, instance, path.name),
    ".npz": lambda path, instance: Generalist(instance, read_weights(path), path.name),
}


def is_exported(source: PathLike) -> bool:
    """Whether `source` names an exported policy, and not a saved agent."""
    path = Path(source).expanduser()
    return path.suffix.lower() in _READERS and path.name != "agent.json" and not path.is_dir()


def load_policy(path: PathLike, instance: InstanceLike) -> ResolvedAgent:
    """Read a policy that was exported as a table or as a network. It runs no code.

    Args:
        path: A .json, .csv or .onnx file, as docs/export.md describes them. A network from
            elsewhere must map a batch of raw observations to actions or to their probabilities.
            A .npz file has the weights from `cloudroute pretrain`, which fit any instance.
        instance: The instance to act on. It must have the capacities that the policy is for, and
            its nodes, classes and regimes in the same order.

    Returns:
        A `Policy` for a table, and a function of a batch of observations for a network. A table
        that acts on an estimate of stale counts comes back as from `on_estimate`.

    Examples:
        >>> from pathlib import Path
        >>> from cloudroute_baselines import evaluate, load_policy
        >>> _ = Path("outsource.csv").write_text("action,share\\n0,1\\n1,0\\n2,0")
        >>> round(evaluate("tiny", load_policy("outsource.csv", "tiny")).profit, 6)
        0.5
    """
    instance, file = load_instance(instance), Path(path).expanduser()
    with checks.prefix_errors(file):
        ending = checks.choice("the file's ending", file.suffix, _READERS)
        if file.stat().st_size > MAX_BYTES:
            raise ValueError("the file is over the limit of 1 GB")
        return _READERS[ending](file, instance)
