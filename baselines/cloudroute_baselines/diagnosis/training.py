"""What is known of how an agent learned: from the caller, or from a Stable-Baselines3 model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from cloudroute_baselines.agent import as_array
from cloudroute_baselines.evaluation.adapter.adapter import AgentAdapter, Refitted
from cloudroute_baselines.evaluation.adapter.calls import call_function
from cloudroute_baselines.evaluation.adapter.wrappers import Wrappers, is_model
from cloudroute_baselines.oracle.criterion import Criterion
from cloudroute_env.dynamics.batch import UNLIMITED
from cloudroute_env.model.instance import Instance
from cloudroute_env.model.spaces import checked_states
from cloudroute_env.model.states import count_states, state_strides
from cloudroute_env.support import Floats, Floats32

Critic = Callable[[Floats32], Any]

_MOST_REPLAYED = 50_000  # A larger replay buffer is sampled.
_RESCALING = gym.wrappers.NormalizeReward, gym.wrappers.TransformReward


@dataclass(frozen=True)
class Training:
    """The fields up to `target_updates` are the arguments of `diagnose`.

    `visits` is a count for each state. Without it, visits are estimated from the number of `steps`,
    and from the time limit if every episode `starts_empty`. An actor is trained for the policy that
    it samples from. `reward` is empty if a model does not tell it.
    """

    discount: float | None = None
    reward: str = "expected"
    critic: Critic | None = None
    centred: bool = False
    visits: Floats | None = None
    time_limit: int | None = None
    target_updates: float | None = None
    steps: int | None = None
    starts_empty: bool = False
    is_actor: bool = False
    notes: tuple[str, ...] = ()

    @property
    def criterion(self) -> Criterion:
        return Criterion.of(self.discount, self.reward)


def count_visits(instance: Instance, visits: ArrayLike) -> Floats:
    """From observations in an array of any shape, or from a count for each state."""
    array, states, strides = np.asarray(visits), count_states(instance), state_strides(instance)
    if array.shape == (states,) and array.dtype.kind in "iuf" and (array >= 0).all():
        return array.astype(float)
    if array.ndim < 2:
        raise ValueError(
            f"visits must be the observations of training, or a count for each of the {states:,} "
            f"states, and not {array.dtype} of shape {array.shape}"
        )
    seen = checked_states(instance, array.reshape(-1, array.shape[-1]), "each row of visits")
    return np.bincount(seen @ strides, minlength=states).astype(float)


def _model_critic(adapter: AgentAdapter, scale: float, observations: Floats32) -> Any:
    model: Any = adapter.agent
    model.policy.set_training_mode(False)  # As `predict` does.
    tensor = model.policy.obs_to_tensor(adapter.wrappers.observe(observations))[0]
    if not hasattr(model, "q_net"):
        return scale * as_array(call_function(model.policy.predict_values, tensor))
    network = getattr(model, "estimated_action_values", model.q_net)
    values = as_array(call_function(network, tensor))
    if encoding := adapter.wrappers.encoding:
        values = values[:, np.unique(encoding.actions, return_index=True)[1]]
    return scale * values


def _why_no_critic(model: Any, wrappers: Wrappers, record: dict[str, Any]) -> str | None:
    if not (hasattr(model, "q_net") or hasattr(model.policy, "predict_values")):
        return "it has neither state values nor action values"
    on_a_workload = record.get("on_a_workload") or getattr(wrappers.bottom, "workload", None)
    if on_a_workload or hasattr(model, "for_instance"):
        return "it learned on other traffic or other systems"
    envs = next((each for each in wrappers.vector[:1] if not getattr(each, "closed", 0)), None)
    if envs and any(envs.env_is_wrapped(kind, 0)[0] for kind in _RESCALING):
        return "a wrapper scaled its rewards"
    is_ours = hasattr(model.policy, "takes_raw_observations")
    # A model with a replay buffer keeps that observation even without a normaliser.
    had_normaliser = model._last_original_obs is not None and not hasattr(model, "replay_buffer")
    if (is_ours and not record) or (had_normaliser and not wrappers.normalisers):
        return "the scale of its rewards is not known without its environment"
    return None


def _replayed(adapter: AgentAdapter) -> Floats | None:
    """The visits that a replay buffer stands for, if it holds the raw observations."""
    model: Any = adapter.agent
    buffer, wrappers = getattr(model, "replay_buffer", None), adapter.wrappers
    is_raw = not wrappers.encoding and all(w in wrappers.normalisers for w in wrappers.active)
    if buffer is None or not buffer.size() or not is_raw:
        return None
    rows = buffer.observations[: buffer.size()].reshape(buffer.size() * buffer.n_envs, -1)
    if len(rows) > _MOST_REPLAYED:
        rows = rows[np.random.default_rng(0).integers(len(rows), size=_MOST_REPLAYED)]
    try:
        return count_visits(adapter.instance, rows) * max(model.num_timesteps / len(rows), 1)
    except ValueError:  # It learned on a system with other capacities.
        return None


def _time_limit(wrappers: Wrappers) -> int | None:
    limits = [
        layer._max_episode_steps
        for layer in wrappers.scalar
        if isinstance(layer, gym.wrappers.TimeLimit)
    ]
    least = min([*limits, getattr(wrappers.bottom, "_limit", UNLIMITED)])
    return least if least < UNLIMITED else None


def _target_updates(model: Any) -> float | None:
    """Each carries the values `n_steps` jobs further."""
    if not hasattr(model, "q_net_target"):
        return None
    learned = max(model.num_timesteps - model.learning_starts, 0)
    interval = max(model.target_update_interval, model.n_envs)
    return learned // interval * model.tau * getattr(model, "n_steps", 1)


def read_training(adapter: AgentAdapter) -> Training:
    """All that a model tells. Those that we train keep a `training_record` of their rewards."""
    model: Any = adapter.agent
    if isinstance(model, Refitted):
        notes = ("The critic is left out, as the agent learned with other capacities.",)
        own = read_training(model.adapter)
        return replace(own, critic=None, visits=None, notes=notes if own.critic else own.notes)
    if not is_model(model):
        return Training()
    wrappers, record = Wrappers.of(model), getattr(model, "training_record", {})
    batch = getattr(wrappers.bottom, "_batch", None)
    scale = record.get("reward_unit", 1.0)
    for normaliser in wrappers.normalisers:
        if normaliser.norm_reward:
            scale *= float(np.sqrt(normaliser.ret_rms.var + normaliser.epsilon))
    reason = _why_no_critic(model, wrappers, record)
    return Training(
        discount=model.gamma,
        reward=record.get("reward", wrappers.reward if batch is not None else ""),
        critic=None if reason else partial(_model_critic, adapter, scale),
        centred=record.get("centred", False),
        visits=_replayed(adapter),
        time_limit=_time_limit(wrappers),
        target_updates=_target_updates(model),
        steps=model.num_timesteps,
        starts_empty=record.get("starts_empty", not getattr(batch, "random_start", True)),
        is_actor=hasattr(model.policy, "get_distribution"),
        notes=(f"The critic is left out, as {reason}.",) if reason else (),
    )
