"""`write_datasets`, with the policies that produce logs and those that are judged from them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from cloudroute_baselines.agent import AgentLike, Policy, agent_name, draw_actions
from cloudroute_baselines.evaluation.adapter.adapter import AgentAdapter, adapt
from cloudroute_baselines.evaluation.exact import evaluate
from cloudroute_baselines.policies.catalogue import POLICIES, make_policy
from cloudroute_env.model.files import InstanceLike, as_dict, load_instance
from cloudroute_env.model.instance import Instance, title
from cloudroute_env.support import Floats, Ints, PathLike, checks, file_name, task

from .minari import already_there, dataset_folder, import_minari, store_episodes
from .returns import checked_reward, expected_return

# A policy, and the chance of a random action in its place.
BEHAVIOURS = {
    "random": ("random", 0.0),
    "medium": ("io", 0.3),
    "good": ("pi", 0.1),
    "expert": ("optimal", 0.02),
}
_OTHER_TARGETS = ("bs", "least-request", "io", "pi", "optimal")
FORMAT_VERSION = 1  # Of what we add to Minari's metadata and infos.
DATASET_STEPS = 100_000
_MOST_STEPS, _MOST_EPISODES = 100_000_000, 100_000
_STEPS_AT_ONCE = 1_000_000


class EpsilonGreedy(Policy):
    def __init__(self, name: str, usual: Policy, chance: float) -> None:
        super().__init__(name, usual.instance)
        self._usual, self._chance = usual, chance

    def action_probabilities(self, states: Ints) -> Floats:
        usual = self._usual.action_probabilities(states)
        return (1 - self._chance) * usual + self._chance / usual.shape[1]


def behaviour_policy(name: str, instance: Instance) -> Policy:
    name = checks.choice("behaviour", name, BEHAVIOURS)
    usual, chance = BEHAVIOURS[name]
    policy = make_policy(usual, instance)
    return EpsilonGreedy(name, policy, chance) if chance else policy


def target_policies(instance: InstanceLike) -> dict[str, Policy]:
    """Make nine policies, from poor to optimal, on which to try an off-policy estimator.

    They are the four behaviours of `write_datasets`, and "bs", "least-request", "io", "pi" and
    "optimal". A dataset's metadata has their exact values.

    Args:
        instance: A name, a file, a dict or an `Instance`.

    Examples:
        >>> from cloudroute_baselines import target_policies
        >>> target_policies("tiny")["good"].probabilities([0, 0]).round(3).tolist()
        [0.033, 0.033, 0.933]
    """
    instance = load_instance(instance)
    behaviours = {name: behaviour_policy(name, instance) for name in BEHAVIOURS}
    return behaviours | {name: make_policy(name, instance) for name in _OTHER_TARGETS}


def log_episodes(
    adapter: AgentAdapter, count: int, length: int, seed: int, reward: str
) -> Iterator[dict[str, Any]]:
    """Episodes from an empty system, as the arguments of Minari's `EpisodeBuffer`."""
    rng, together = np.random.default_rng(seed), max(_STEPS_AT_ONCE // length, 1)
    for first in range(0, count, together):
        rows = np.arange(min(together, count - first))
        seeds = ((seed << 20) + first + rows).tolist()
        batch = adapter.setting.batch(len(rows), reward)
        batch.seed(rows.tolist(), seeds)
        batch.restart(rows)
        (seen, info), paused = batch.observe(), np.zeros(len(rows), bool)
        arrivals, moves = [], []
        for step in range(length + 1):
            chances = adapter.probabilities(seen.astype(np.int64))
            arrivals.append(info | {"action_probabilities": chances, "seen": seen})
            if step < length:
                actions = draw_actions(chances, rng.random(len(rows)))
                seen, rewards, info = batch.advance(actions, paused)
                moves.append((actions, rewards))
        infos = {key: np.stack([each[key] for each in arrivals], 1) for key in arrivals[0]}
        observations = infos.pop("seen")
        actions, rewards = (np.stack(column, 1) for column in zip(*moves, strict=True))
        for row in rows:
            yield {
                "seed": seeds[row],
                "observations": observations[row],
                "actions": actions[row],
                "rewards": rewards[row],
                "terminations": np.zeros(length, bool),
                "truncations": np.arange(length) == length - 1,
                "infos": {key: values[row] for key, values in infos.items()},
            }


def write_datasets(
    instance: InstanceLike,
    behaviours: Iterable[AgentLike] | Mapping[str, AgentLike] = tuple(BEHAVIOURS),
    steps: int = DATASET_STEPS,
    seed: int = 0,
    *,
    episode_steps: int = 1000,
    reward: str = "expected",
    discount: float = 0.99,
    version: int = 0,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> list[Any]:
    """Log episodes of `CloudRoute-v0` as a Minari dataset per policy. It needs the minari extra.

    The info `action_probabilities` has the behaviour's chance of every action in each observation.
    The metadata has exact values under "behaviour", and under "targets" for each of the
    `target_policies`: the `profit` per job, the `gap_percent`, and the `discounted_return` from an
    empty system over an endless future. The reference scores of `minari.get_normalized_score` are
    the exact mean returns of an episode under the random and the optimal policy.

    If a run was cut short, the same call keeps the datasets that are finished and writes the rest.

    Args:
        instance: A name, a file, a dict or an `Instance`, with up to a million states.
        behaviours: A list, or a dict whose keys name the datasets. An entry is "random", "medium",
            "good" or "expert", or anything that `evaluate` takes.
        steps: How many jobs to log in each. This is rounded up to whole episodes.
        seed: The seed of the jobs and the actions.
        episode_steps: The length of an episode. Each starts with an empty system.
        reward: As in `expected_return`, like `discount`.
        version: The number at the end of each dataset's id, cloudroute/INSTANCE/BEHAVIOUR-v0.
        out: The folder of all datasets; by default that in which `minari.load_dataset` looks.
        overwrite: Whether a dataset with the same id may be replaced.

    Returns:
        A list with a `MinariDataset` for each behaviour.

    Examples:
        >>> from cloudroute_baselines import write_datasets
        >>> (dataset,) = write_datasets("tiny", ["good"], steps=2000, out="datasets")
        >>> dataset.id, dataset.total_episodes
        ('cloudroute/tiny/good-v0', 2)
    """
    minari = import_minari()
    instance, seed = load_instance(instance), checks.whole("seed", seed, 0, 2**32 - 1)
    steps, reward = checks.whole("steps", steps, 1, _MOST_STEPS), checked_reward(instance, reward)
    length = min(checks.whole("episode_steps", episode_steps, 1, _STEPS_AT_ONCE), steps)
    if (count := -(-steps // length)) > _MOST_EPISODES:
        raise ValueError(f"that makes {count:,} episodes, over the limit of {_MOST_EPISODES:,}")
    if checks.number("discount", discount, 0, 1) == 1:
        raise ValueError("discount must be below 1")
    adapters, root = (
        _adapters(instance, behaviours),
        None if out is None else Path(out).expanduser(),
    )
    ending = f"-v{checks.whole('version', version)}"
    ids = {
        name: f"cloudroute/{_as_id(instance.name or 'instance')}/{_as_id(name)}{ending}"
        for name in adapters
    }
    if len(set(map(str.lower, ids.values()))) < len(ids):
        raise ValueError("the behaviours need names that differ in their letters or digits")
    folders = {name: dataset_folder(root, dataset_id)[1] for name, dataset_id in ids.items()}
    kept = {name: path for name, path in folders.items() if path.exists() and not overwrite}
    if len(kept) == len(folders):
        raise already_there(next(iter(kept.values())))

    def values(agent: AgentLike) -> dict[str, float]:
        found = evaluate(instance, agent)
        total = expected_return(instance, agent, discount, reward=reward)
        return {
            "profit": found.profit,
            "gap_percent": found.gap_percent,
            "discounted_return": total,
        }

    with task("finding the exact values"):
        targets = {key: values(policy) for key, policy in target_policies(instance).items()}
    common = {"format_version": FORMAT_VERSION, "requirements": ["cloudroute-env"], "seed": seed}
    common |= {"discount": float(discount), "targets": targets}
    for key, policy in (("ref_min_score", "random"), ("ref_max_score", "optimal")):
        common[key] = expected_return(instance, policy, horizon=length, reward=reward)
    env = gym.make(
        "cloudroute_env:CloudRoute-v0", length, instance=as_dict(instance), reward=reward
    )
    metadata = {
        name: common
        | {
            "algorithm_name": name,
            "description": f"The policy {name} routes jobs on {title(instance)}.",
            "behaviour": {"name": name} | values(adapter.agent),
        }
        for name, adapter in adapters.items()
    }
    datasets = {name: minari.MinariDataset(path / "data") for name, path in kept.items()}
    for name, dataset in datasets.items():
        stored = dataset.storage.metadata
        wanted = metadata[name] | {"total_steps": count * length, "total_episodes": count}
        wanted["env_spec"] = env.spec and env.spec.to_json()
        if any(stored.get(key) != value for key, value in wanted.items()):
            raise already_there(kept[name])
    for name in [name for name in adapters if name not in kept]:
        with task(f"logging {count * length:,} jobs of {name}"):
            episodes = log_episodes(adapters[name], count, length, seed, reward)
            datasets[name] = store_episodes(
                root, ids[name], episodes, env, metadata[name], overwrite
            )
    return [datasets[name] for name in adapters]


def _adapters(instance: Instance, given: Any) -> dict[str, AgentAdapter]:
    if not isinstance(given, Mapping):
        agents = checks.several(given)
        given = {agent_name(agent): agent for agent in agents}
        if len(given) < len(agents):
            raise ValueError("two behaviours have the same name; give them in a dict")
    if not given:
        raise ValueError("name at least one behaviour")
    adapters = {}
    for name, agent in given.items():
        if isinstance(agent, str):
            known = checks.choice("behaviour", agent, list(dict.fromkeys([*BEHAVIOURS, *POLICIES])))
            name = known if name == agent else name
            agent = behaviour_policy(known, instance) if known in BEHAVIOURS else known
        adapters[str(name)] = adapt(instance, agent).require_exact()
    return adapters


def _as_id(name: str) -> str:
    """Minari takes the letters and digits of any script, but no marks."""
    words = re.sub(r"[^\w\x80-\U0010ffff-]+", "_", name)
    return file_name(words, marks=False).ljust(2, "_")
