"""Taking a policy away, to a program that has none of this code."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.evaluation.adapter import Refitted, acting_on_estimate, adapt, own_setting
from cloudroute_baselines.export import table_text
from cloudroute_baselines.selection import PolicySet, choose_traffic
from cloudroute_env.logs import READER_OPTIONS
from cloudroute_env.model import InstanceLike, load_instance
from cloudroute_env.support import PathLike, check_output, checks, write_atomically

from ._onnx import onnx_bytes

_TRAFFIC_OPTIONS = ("load", "trace", "workload", "refresh", "train_share")
_ENDINGS = (".json", ".csv", ".onnx")


def export_policy(
    policy: AgentLike | PathLike,
    instance: InstanceLike,
    path: PathLike,
    *,
    ties: str = "share",
    overwrite: bool = False,
    **traffic: Any,
) -> None:
    """Write a policy as a table or as a network. docs/export.md describes the formats.

    An index policy becomes a rank for each node and job count, and a random split a share for each
    action. Any other policy becomes a table of its action in every state, which for the optimal
    policy on replicas is a counted state. A Stable-Baselines3 model may also be written as ONNX,
    with its `VecNormalize` statistics and its masks built in.
    For stale counts, such a model is written as ONNX, and an agent from `on_estimate` as JSON.

    Args:
        policy: Anything that `evaluate` takes, "ppo" or "dqn" for the agent that is shipped for the
            instance, or the folder of a saved agent.
        instance: A name, a file, a dict or an `Instance`.
        path: The file to write. Its ending, .json, .csv or .onnx, chooses the format.
        ties: How an index policy settles a tie; see `make_policy`.
        overwrite: Whether an existing file may be replaced.
        **traffic: `load`, `trace`, `workload`, `refresh` and the options for reading a log, as in
            `compare`. With the same ones, the file holds the very policy that was compared.

    Examples:
        >>> from cloudroute_baselines import evaluate, load_policy
        >>> from cloudroute_training import export_policy
        >>> export_policy("pi", "tiny", "pi.csv")
        >>> evaluate("tiny", load_policy("pi.csv", "tiny")) == evaluate("tiny", "pi")
        True
    """
    checks.keywords(export_policy, traffic, [*_TRAFFIC_OPTIONS, *READER_OPTIONS])
    instance, file = load_instance(instance), Path(path).expanduser()
    ending = checks.choice("the file's ending", file.suffix, _ENDINGS)
    if file.name == "agent.json":
        raise ValueError("agent.json is the name of a saved agent's record; choose another")
    check_output(file, overwrite)
    policy_set = PolicySet(choose_traffic(instance, **traffic), ties)
    policy_set.add(policy)
    setting = own_setting(policy_set.instance, agent := policy_set.agents.popitem()[1])
    if policy_set.traffic.scoring.refresh is not None:
        setting = replace(setting, refresh=policy_set.traffic.scoring.refresh)
    adapter = adapt(setting, agent)
    if ending == ".onnx" and isinstance(adapter.agent, Refitted):
        adapter = adapter.agent.adapter  # The file states the capacities that the network is for.
    if adapter.obstacle and not acting_on_estimate(agent):
        raise ValueError(f"the agent cannot be exported, because it {adapter.obstacle}")
    content = onnx_bytes(adapter) if ending == ".onnx" else table_text(adapter, ending == ".csv")
    write_atomically(file, content, overwrite=overwrite)
