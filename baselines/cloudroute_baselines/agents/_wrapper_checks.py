"""Checks that a model is scored on the observations that it learned on."""

import copy
import gc
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space, iterate

from cloudroute_env.model import Instance, action_masks
from cloudroute_env.support import Array, Bools

from ._fit import LOAD_WITH_WRAPPERS
from ._systems import System, stacked
from ._wrappers import Wrappers, scalar_layers

_STEPS = 1024
_EPISODE = 16


class Trial(NamedTuple):
    """What a short run of copies of the wrappers showed, under random actions."""

    observations: list[Any]  # As the agent would have got them.
    masks: Bools | None
    space: gym.Space
    actions: gym.Space
    memoryless: bool  # `Wrappers.observe` gives those observations, and nothing else is changed.


def try_out(
    instance: Instance,
    wrappers: Wrappers,
    wrap: Callable[[gym.Env], gym.Env],
    make_env: Callable[[], gym.Env],
    masked: bool,
) -> Trial:
    size = wrappers.fixed_size or 1
    systems = [System(make_env(), seed) for seed in range(size)]
    venv = wrappers.side_by_side([wrap(system) for system in systems])
    choices = batch_space(copy.deepcopy(venv.action_space), size)
    choices.seed(0)
    batches = batch_space(venv.observation_space, size)
    states: list[list[float]] = []
    seen: list[Any] = []
    masks: list[Array] = []
    same_actions = True
    for step in range(max(_STEPS // size, 2 * _EPISODE)):
        if step % _EPISODE == 0:
            for system in systems:
                system.restart()
            observations = venv.reset()
        states += [system.state for system in systems]
        seen += iterate(batches, copy.deepcopy(observations))
        masks += venv.env_method("action_masks") if masked else []
        actions = choices.sample()
        observations = venv.step(copy.deepcopy(actions))[0]
        same_actions &= all(system.take_totals()[-1] == 1 for system in systems)
        same_actions &= np.array_equal(actions, [system.action for system in systems])
    raw = np.array(states, np.float32)
    usual_masks = action_masks(instance, raw)
    memoryless = (
        same_actions
        and (not masked or np.array_equal(masks, usual_masks))
        and _is_observed(wrappers.copied_for(make_env()), raw, seen, venv.observation_space)
    )
    given = np.array(masks, np.bool_) if masked else None
    return Trial(seen, given, venv.observation_space, venv.action_space, memoryless)


def _is_observed(wrappers: Wrappers, raw: Array, seen: list[Any], space: gym.Space) -> bool:
    """Whether the observations can be had from the raw ones alone, taken in another order."""
    order = np.random.default_rng(0).permutation(len(raw))
    try:
        ours, theirs = wrappers.observe(raw[order]), stacked(space, [seen[row] for row in order])
        pairs = [(ours[k], theirs[k]) for k in ours] if isinstance(ours, dict) else [(ours, theirs)]
        return all(a.shape == b.shape and np.allclose(a, b, 1e-6, 1e-9) for a, b in pairs)
    except Exception:  # A wrapper's `observation` needs more than it is given.
        return False


def trust_or_refuse(names: list[str], changing: bool, why: str) -> None:
    """For wrappers that cannot be tried out. `changing` says that they are known to matter."""
    problem = f"the model's wrappers ({', '.join(names)}) {why}"
    if changing:
        raise ValueError(
            f"{problem}, so they cannot be reproduced; give them to estimate_gap as wrap, "
            "or put track_regret under them"
        )
    warnings.warn(
        f"{problem}, so they were not checked. The score is right only if they change no "
        "observation, action or mask; if they do, give them to estimate_gap as wrap",
        stacklevel=2,
    )


def _is_counts(observations: Any, nodes: int) -> bool:
    if not isinstance(observations, np.ndarray) or observations.ndim != 2:
        return False
    counts = observations[:, :nodes]
    return not ((counts < 0).any() or (counts % 1).any())


def _learned_on_other_observations(instance: Instance, records: dict[str, Any]) -> bool:
    """By a model's attributes: its last observation, or else the trace of a `VecNormalize`."""
    last, normaliser = records.get("_last_obs"), records.get("_vec_normalize_env")
    if last is not None and not _is_counts(last, len(instance.nodes)):
        return True
    if normaliser is not None:
        return normaliser.norm_obs
    if records.get("_last_original_obs") is None or "replay_buffer" in records:
        return False  # A model that learns off-policy has that trace in any case.
    if "rollout_buffer" not in records:  # Such as ARS, which keeps only its first observation.
        return True
    if last is None:  # Loading with an environment clears it.
        warnings.warn(
            "the model learned behind a VecNormalize that it no longer has. The score is wrong "
            "unless that normalised only rewards. Load the model with VecNormalize.load(path, "
            "env), or with VecNormalize(env, norm_obs=False) if it did",
            stacklevel=2,
        )
    return False


def require_no_lost_wrapper(instance: Instance, model: Any) -> None:
    """Refuse a model that is about to be given job counts, if its records show anything else."""
    actions = getattr(getattr(model, "action_space", None), "n", None)
    if _learned_on_other_observations(instance, vars(model)) or actions != len(instance.nodes) + 1:
        raise ValueError(
            "the model learned behind VecNormalize or another wrapper that it no longer has; "
            f"{LOAD_WITH_WRAPPERS}. VecNormalize.load(path, env) brings back saved statistics"
        )


def require_whole_model(instance: Instance, policy: Any) -> None:
    """Refuse `model.policy` where `model` has wrappers. Only the garbage collector can find it."""
    for holder in gc.get_referrers(policy):
        model = holder if isinstance(holder, dict) else getattr(holder, "__dict__", {})
        if model.get("policy") is policy and _learned_on_other_observations(instance, model):
            raise ValueError(
                "this is the policy of a model that learned behind VecNormalize or another "
                "wrapper; pass the model itself, which knows its environment"
            )


def warn_of_another_space(model: Any) -> None:
    """For a model that is about to be given job counts. Our spaces go from 0 to a finite bound."""
    space = model.observation_space
    if not (isinstance(space, gym.spaces.Box) and space.is_bounded() and not space.low.any()):
        warnings.warn(
            f"the model's observation space, {space}, is not the environment's, so it seems to "
            f"have learned behind a wrapper. It is scored on raw job counts; {LOAD_WITH_WRAPPERS}",
            stacklevel=2,
        )


def _statistics(wrapper: Any) -> list[Any]:
    """The running statistics of observations, in Gymnasium's wrapper or Stable-Baselines3's."""
    found = vars(wrapper).get("obs_rms", {}) if vars(wrapper).get("norm_obs", True) else {}
    return [
        s for s in (found.values() if isinstance(found, dict) else [found]) if hasattr(s, "count")
    ]


def require_statistics(model: Any, wrappers: Wrappers) -> None:
    for wrapper in (*wrappers.scalar, *wrappers.vector):
        for each in _statistics(wrapper):
            if each.count < min(model.num_timesteps, 1000) and not each.mean.any():
                raise ValueError(
                    f"the model's {type(wrapper).__name__} is a new one, without the statistics "
                    "that the model learned with; load the saved ones with "
                    "VecNormalize.load(path, env), or set the wrapper's obs_rms"
                )


def keeping_statistics(wrap: Callable[[gym.Env], gym.Env]) -> Callable[[gym.Env], gym.Env]:
    """A user's `wrap`, whose normalisers no longer learn. One that has seen nothing has to."""

    def wrapped(env: gym.Env) -> gym.Env:
        if not isinstance(outer := wrap(env), gym.Env):
            raise ValueError(f"wrap must return an environment, not {type(outer).__name__}")
        for wrapper in filter(_statistics, scalar_layers(outer)):
            if any(each.mean.any() for each in _statistics(wrapper)):
                wrapper.update_running_mean = False
            else:
                warnings.warn(
                    f"the {type(wrapper).__name__} that wrap makes has seen nothing, so the agent "
                    "gets other numbers than it learned on; set its obs_rms to that of training",
                    stacklevel=1,
                )
        return outer

    return wrapped
