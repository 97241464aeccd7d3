"""Whether an instance lists its nodes, classes and regimes in the order that an agent knows."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from cloudroute_env.model import LISTS, MAX_NODES, Instance, as_dict, title
from cloudroute_env.support import checks


def _places(entries: list[Any]) -> dict[str, int]:
    """By name, in the form in which a spreadsheet may have left it."""
    names = (str(entry.get("name") or "").lstrip("'").strip().casefold() for entry in entries)
    return {name: place for place, name in enumerate(names, 1) if name}


def _written_out(entries: list[Any]) -> list[Any]:
    """With an entry for each replica, of which only the first has the name."""
    result: list[Any] = []
    for entry in entries:
        plain = {key: value for key, value in entry.items() if key != "replicas"}
        count = checks.whole("replicas", entry.get("replicas", 1), 1, MAX_NODES)
        result += [plain, *[plain | {"name": None}] * (count - 1) * (len(result) < MAX_NODES)]
    return result


def _is_shuffled(theirs: list[Any], ours: list[Any], key: str) -> bool:
    """Whether the values of `key` match far better in another order. They may have moved a little."""
    one, other = ([entry.get(key) for entry in entries] for entries in (theirs, ours))
    if len(one) == len(other) and all(type(x) in (int, float) and x > 0 for x in one + other):
        logs = np.log(np.array([one, other], float))
        as_listed, as_sorted = (abs(np.diff(each, axis=0)).sum() for each in (logs, np.sort(logs)))
        return bool(as_sorted < as_listed / 2)
    return one != other and sorted(map(repr, one)) == sorted(map(repr, other))


def require_same_order(made_on: Any, instance: Instance) -> None:
    """`made_on` is as much of an instance's file as is known about the agent's own.

    A name in another place is refused. Without names, figures in another order get a warning,
    because the user may have exchanged them on purpose.
    """
    if not isinstance(made_on, Mapping):
        return
    described = as_dict(instance)
    for kind, one in LISTS.items():
        theirs, ours = made_on.get(kind), described.get(kind, [])
        if not (isinstance(theirs, list) and all(isinstance(each, Mapping) for each in theirs)):
            continue
        entries, theirs, ours = len(ours), _written_out(theirs), _written_out(ours)
        before, now = _places(theirs), _places(ours)
        for name in (name for name in before if now.get(name, before[name]) != before[name]):
            raise ValueError(
                f"the agent does not fit {title(instance)}: {name!r} is its {one} {before[name]}, "
                f"and here {one} {now[name]}; list the {kind} in the agent's order"
            )
        keys = sorted({key for entry in ours for key in entry})
        shuffled = [key for key in keys if _is_shuffled(theirs, ours, key)]
        if shuffled and len(before.keys() & now.keys()) < entries:
            warnings.warn(
                f"the {kind} of {title(instance)} seem to be in another order than the agent was "
                f"made for, to judge by {shuffled[0]}. The agent goes by position; name the "
                f"{kind} to have them checked",
                stacklevel=2,
            )
