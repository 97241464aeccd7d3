"""Taking a policy away as a table, or as an ONNX network from raw observations to best actions."""

import inspect
import io
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from torch import Tensor, nn

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.evaluation.adapter.adapter import (
    AgentAdapter,
    Refitted,
    adapt,
    own_setting,
)
from cloudroute_baselines.evaluation.adapter.encodings import Padding
from cloudroute_baselines.evaluation.adapter.on_estimate import acting_on_estimate
from cloudroute_baselines.export.onnx_agent import OnnxAgent, onnx_metadata
from cloudroute_baselines.export.writing import table_text
from cloudroute_baselines.policies.generalist.network import Embedded, node_scores
from cloudroute_baselines.policies.generalist.policy import Generalist
from cloudroute_baselines.selection.policy_set import PolicySet
from cloudroute_baselines.selection.traffic import choose_traffic
from cloudroute_env.logs.options import READER_OPTIONS
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import Instance, context_arrays
from cloudroute_env.support import PathLike, check_output, checks, write_atomically
from cloudroute_training.algorithms.ppo import unchecked_distributions
from cloudroute_training.algorithms.shared_ppo import SharedPPO

_TRAFFIC_OPTIONS = ("load", "trace", "workload", "refresh", "train_share")
_ENDINGS = (".json", ".csv", ".onnx")
_NAMES: dict[str, Any] = {"input_names": ["observations"], "output_names": ["actions"]}
_FAILURES = (RuntimeError, ValueError, TypeError, AttributeError, ImportError)
_MOST_TIES = 0.002  # The share of the states in which rounding may settle a tie in another way.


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
    policy on replicas is a lumped state. A Stable-Baselines3 model may also be written as ONNX,
    with its `VecNormalize` statistics and its masks built in, and so may the generalist.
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


class _BestActions(nn.Module):
    """The model's normalisation, its masks and its network, as one function."""

    def __init__(self, adapter: AgentAdapter, model: BaseAlgorithm) -> None:
        super().__init__()
        self._adapter, self._model, self.policy = adapter, model, model.policy
        self._nodes = len(adapter.instance.nodes)
        self._missing = adapter.actions - self._nodes - 1

    def forward(self, observations: Tensor) -> Tensor:
        if isinstance(self._model, SharedPPO):
            return self._model.best_actions(observations)
        more: dict[str, Any] = {}
        if self._adapter.masked:
            masks = _masks(self._adapter.instance, observations).float()
            more["action_masks"] = nn.functional.pad(masks, (0, self._missing)) > 0
        if isinstance(padding := self._adapter.wrappers.encoding, Padding):
            places = torch.tensor(np.eye(len(padding.fixed), dtype=np.float32)[padding.places])
            observations = observations @ places + torch.tensor(padding.fixed)
        for each in self._adapter.wrappers.normalisers:
            if each.norm_obs:
                spread = torch.tensor(np.sqrt(each.obs_rms.var + each.epsilon))
                scaled = (observations.double() - torch.tensor(each.obs_rms.mean)) / spread
                observations = scaled.float().clamp(-each.clip_obs, each.clip_obs)
        actions = self.policy._predict(observations, deterministic=True, **more)
        return actions * (actions <= self._nodes) if self._missing else actions


class _LowestScores(nn.Module):
    """The generalist with its tables for one instance."""

    def __init__(self, policy: Generalist) -> None:
        super().__init__()
        self._layout, self._tables = policy.layout, Embedded(*map(torch.tensor, policy.tables))
        self._flag_values = torch.tensor(context_arrays(policy.instance).flag_values).long()

    def forward(self, observations: Tensor) -> Tensor:
        (tops, firsts, places, totals), whole = self._layout, observations.long()
        jobs = whole[:, : len(tops)].minimum(torch.tensor(tops))
        rows, total = torch.tensor(firsts) + jobs, jobs.sum(1)
        if len(self._flag_values):
            contexts = (whole[:, len(tops) :] * self._flag_values).sum(1)
            rows, total = rows + places * contexts[:, None], total + totals * contexts
        return nn.functional.pad(node_scores(self._tables, rows, total), (1, 0)).argmin(dim=1)


def _masks(instance: Instance, observations: Tensor) -> Tensor:
    count, allowed = len(instance.nodes), context_arrays(instance).allowed
    tops = torch.tensor(np.pad(allowed * instance.capacities, [(0, 0), (1, 0)], constant_values=1))
    by_job = tops[0].float()
    if len(tops) > 1:
        by_job = observations[:, count : count + len(tops)] @ tops.float()
    return nn.functional.pad(observations[:, :count], (1, 0)) < by_job


def _by_tracing(module: nn.Module, example: tuple[Tensor]) -> Any:
    """The exporter that is quick and that every supported torch has. It is deprecated."""
    import onnx

    content, options = io.BytesIO(), _NAMES | {"opset_version": 17}
    options["dynamic_axes"] = {"observations": {0: "batch"}, "actions": {0: "batch"}}
    if "dynamo" in inspect.signature(torch.onnx.export).parameters:
        options["dynamo"] = False
    torch.onnx.export(module, example, content, **options)  # type: ignore[arg-type]
    return onnx.load_from_string(content.getvalue())


def _by_torch_export(module: nn.Module, example: tuple[Tensor]) -> Any:
    """The exporter that takes its place. Torch's checks of a distribution cannot be exported."""
    shapes = ({0: torch.export.Dim("batch")},)
    with unchecked_distributions():
        program = torch.onnx.export(module, example, dynamic_shapes=shapes, verbose=False, **_NAMES)
    assert program is not None
    return program.model_proto


def onnx_bytes(adapter: AgentAdapter) -> bytes:
    """The network, once onnxruntime has taken the model's own actions with it."""
    import onnx

    module: nn.Module
    if isinstance(model := adapter.agent, Generalist):
        module, device = _LowestScores(model), torch.device("cpu")
    elif isinstance(model, BaseAlgorithm):
        module, device = _BestActions(adapter, model), model.device
    else:
        raise ValueError(
            "ONNX is for Stable-Baselines3 models and the generalist; write this policy as .json "
            "or .csv"
        )
    if any(isinstance(wrapper, gym.ObservationWrapper) for wrapper in adapter.wrappers.active):
        raise ValueError("of a model's wrappers, ONNX can hold only VecNormalize; write a table")
    states = adapter.sample_observations()
    expected = adapter.probabilities(states).argmax(axis=1)
    try:
        with warnings.catch_warnings(), torch.no_grad():
            warnings.simplefilter("ignore")  # What they warn of is checked below.
            module, example = module.cpu().eval(), (torch.tensor(states[:2]),)
            try:
                network = _by_tracing(module, example)
            except _FAILURES:
                network = _by_torch_export(module, example)
        onnx.helper.set_model_props(network, onnx_metadata(adapter.plainest_setting))
        result = network.SerializeToString()
        if np.mean(OnnxAgent(result, adapter.instance)(states) != expected) > _MOST_TIES:
            raise ValueError("the network takes other actions than the model")
    except _FAILURES as error:
        raise ValueError(
            f"this model cannot be written as ONNX ({error}); write it as a .json or .csv table"
        ) from None
    finally:
        module.to(device)
    return result
