"""How to take the best policy of a comparison away."""

import shlex
from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from cloudroute_baselines.comparison import BASELINE, Comparison, SimpleRule
from cloudroute_baselines.evaluation.adapter import ON_ESTIMATE
from cloudroute_baselines.export import is_exported
from cloudroute_baselines.policies import POLICIES, RoundRobin, TwoChoices, WeightedDraw
from cloudroute_env.support import as_flags, file_name


def how_to_export(
    result: Comparison, source: str, load: float | None, jobs: Mapping[str, Any]
) -> Iterator[str]:
    """Lines that end with the command, which gives the very policy that was scored.

    `source` names the instance, and `jobs` has the options that named a log or a workload.
    """
    policy_set, name = result._policy_set, result.best.name
    it = "it" if result._lead and name == result._lead.name else name  # If it was named last.
    policy = policy_set.exports.get(name, BASELINE if name == BASELINE else None)
    simple = result.yardstick
    if simple and name not in policy_set.agents and simple.rule != SimpleRule(BASELINE):
        yield "That rule needs no export. Set it up in your router."
    elif isinstance(policy_set.agents.get(name), RoundRobin | TwoChoices | WeightedDraw):
        yield f"{name} is no table and cannot be exported, but common routers have it built in."
    elif policy is None:
        yield f"To export {it}, run this again with --out FOLDER, which keeps the agent."
    elif is_exported(policy):
        yield f"{name} is already exported, as {policy}."
    else:
        has_more_room = (
            policy_set.instance.capacities != policy_set.traffic.training.instance.capacities
        )
        ties = None if policy_set.ties == "share" else policy_set.ties
        is_table = policy in POLICIES or policy.endswith(ON_ESTIMATE)
        out = _unused_file(name, ".json" if is_table else ".onnx")
        options = {"load": load, **(jobs if has_more_room else {}), "ties": ties}
        options |= {"refresh": policy_set.traffic.scoring.refresh, "out": out}
        words = f"{shlex.join([policy, source])} {as_flags(options)}"
        yield f"To export {it}: cloudroute export {words}"


def _unused_file(name: str, ending: str) -> str:
    stem = file_name(Path(name).name).strip("_-") or "policy"
    names = (f"{stem}{f'-{n}' * (n > 1)}{ending}" for n in count(1))
    return next(name for name in names if name != "agent.json" and not Path(name).exists())
