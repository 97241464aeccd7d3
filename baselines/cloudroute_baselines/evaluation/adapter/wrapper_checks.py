"""Checks that a model is scored on the observations that it learned on."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space, iterate

from cloudroute_env.model.instance import Instance
from cloudroute_env.model.spaces import action_masks
from cloudroute_env.support import Array, Bools

from .fit import LOAD_WITH_WRAPPERS
from .systems import System, stacked
from .wrappers import Wrappers, scalar_layers

_STEPS = 1024
_EPISODE = 16
_LEAST_SEEN = 0.5  # Of the model's steps, for statistics that were saved a little before it.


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
    usual = wrappers.encoding.actions if wrappers.encoding else range(len(instance.nodes) + 1)
    same_actions, true = isinstance(venv.action_space, gym.spaces.Discrete), dict(enumerate(usual))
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
        same_actions = same_actions and [*map(true.get, actions)] == [s.action for s in systems]
    raw = np.array(states, np.float32)
    usual_masks = wrappers.by_action(action_masks(instance, raw))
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


def cannot_reproduce(names: list[str], why: str) -> ValueError:
    return ValueError(
        f"the model's wrappers ({', '.join(names)}) {why}, so they cannot be reproduced; give the "
        "model a DummyVecEnv without them if they change no observation or action, and otherwise "
        "give them to estimate_gap as wrap"
    )


def _statistics(wrapper: Any) -> list[Any]:
    """The running statistics of observations, in Gymnasium's wrapper or Stable-Baselines3's."""
    found = vars(wrapper).get("obs_rms", {})
    return [
        s for s in (found.values() if isinstance(found, dict) else [found]) if hasattr(s, "count")
    ]


def _require_seen(wrapper: Any, steps: float) -> None:
    """A normaliser that has learned with a model has seen each of its `steps`."""
    statistics = _statistics(wrapper) or [wrapper.ret_rms]
    seen = min(each.count for each in statistics)
    # Statistics that were set by hand have a mean, and have counted nothing.
    is_set = seen < 1 and all(each.mean.any() for each in statistics)
    if seen < steps * _LEAST_SEEN and not is_set:
        raise ValueError(
            f"the {type(wrapper).__name__} has seen only {seen:,.0f} steps, so it is not "
            "the one that the agent learned with; load the saved one with "
            "VecNormalize.load(path, env), or set the wrapper's obs_rms"
        )


def require_own_normaliser(model: Any, wrappers: Wrappers) -> None:
    """Refuse a normaliser that cannot be the one that the model learned with."""
    found = list(filter(_statistics, (*wrappers.scalar, *wrappers.vector)))
    if len(found) > 1:
        raise ValueError(
            "the model's environment normalises its observations twice; give "
            "VecNormalize.load(path, env) an environment that has no normaliser"
        )
    if wrappers.normalisers and model.num_timesteps and model._last_original_obs is None:
        raise ValueError("the model learned without a VecNormalize; load it without one")
    # Once loading has cleared the last observation, one for rewards alone has to show its steps
    # too.
    for wrapper in found or (wrappers.normalisers if model._last_obs is None else []):
        if found and not getattr(wrapper, "norm_obs", True):
            raise ValueError(
                "the model's VecNormalize has statistics of observations, but is switched off; set "
                "its norm_obs to True, and its training to False to keep those statistics"
            )
        # Each of the environments that it learned in had a scalar wrapper of its own.
        copies = np.size(model._last_episode_starts) if wrapper in wrappers.scalar else 1
        _require_seen(wrapper, model.num_timesteps / copies)


def _learned_on_counts(nodes: int, model: Any) -> bool:
    """By a model's spaces, its last observation, and the trace that a `VecNormalize` leaves."""
    space, last = model.observation_space, model._last_obs
    is_ours = isinstance(space, gym.spaces.Box) and space.is_bounded() and not space.low.any()
    if not (is_ours or model.env) or getattr(model.action_space, "n", None) != nodes + 1:
        return False
    if last is not None and (
        np.ndim(last) != 2 or (last[:, :nodes] != abs(last[:, :nodes]) // 1).any()
    ):
        return False
    # A model that learns off-policy has the trace in any case.
    has_trace = model._last_original_obs is not None and not hasattr(model, "replay_buffer")
    # Loading with an environment clears the last observation, and some never renew it.
    has_last = last is not None and hasattr(model, "rollout_buffer")
    return not has_trace or has_last or model.get_vec_normalize_env() is not None


def require_no_lost_wrapper(nodes: int, model: Any) -> None:
    """Refuse a model that is about to be given job counts, if its records show anything else."""
    if not _learned_on_counts(nodes, model):
        raise ValueError(
            "the model learned behind VecNormalize or another wrapper that it no longer has; "
            f"{LOAD_WITH_WRAPPERS}. VecNormalize.load(path, env) brings back saved statistics. "
            "If only rewards were normalised, you can also load it without an environment"
        )


def keeping_statistics(wrap: Callable[[gym.Env], gym.Env]) -> Callable[[gym.Env], gym.Env]:
    """A user's `wrap`, whose normalisers no longer learn."""

    def wrapped(env: gym.Env) -> gym.Env:
        if not isinstance(outer := wrap(env), gym.Env):
            raise ValueError(f"wrap must return an environment, not {type(outer).__name__}")
        for wrapper in filter(_statistics, scalar_layers(outer)):
            _require_seen(wrapper, 1)
            wrapper.update_running_mean = False
        return outer

    return wrapped
