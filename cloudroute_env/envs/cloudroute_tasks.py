"""`CloudRouteTasks-v0`, scalar and vector."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from cloudroute_env.dynamics.tasks import TaskBatch
from cloudroute_env.model.draws import FIRST_TO_TRAIN_ON, LAST_NUMBER, draw_instance, family_names
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.instance import Instance
from cloudroute_env.model.task_space import USUAL_SIZES, TaskSpace, sizes_of
from cloudroute_env.support import Array, Info, checks

from .scalar import ScalarEnv, first_row
from .vector import AutoresetEnv

_MOST_DRAWS = 100_000
_MOST_ENTRIES = 250_000_000  # In the observations of all problems.


@lru_cache(maxsize=16)
def _family(name: str, first: int, draws: int) -> Sequence[Instance]:
    return [draw_instance(name, number) for number in range(first, first + draws)]


def _task_batch(
    copies: int,
    instances: InstanceLike | Iterable[InstanceLike] | None = None,
    reward: str = "expected",
    hide_parameters: bool = False,
    draws: int = 125,
    first: int = FIRST_TO_TRAIN_ON,
    max_nodes: int | None = None,
    max_classes: int | None = None,
    max_regimes: int | None = None,
) -> TaskBatch:
    draws = checks.whole("draws", draws, 1, _MOST_DRAWS)
    first = checks.whole("first", first, FIRST_TO_TRAIN_ON, LAST_NUMBER - draws)
    sets = [
        _family(each.lower(), first, draws)
        if isinstance(each, str) and each.lower() in family_names()
        else [load_instance(each)]
        for each in (family_names() if instances is None else checks.several(instances))
    ]
    if not sets:
        raise ValueError("instances must name at least one family or instance")
    sizes = [sizes_of(problem) for each in sets for problem in each]
    needed = zip((max_nodes, max_classes, max_regimes), USUAL_SIZES, *sizes, strict=True)
    nodes, classes, regimes = (max(least) if given is None else given for given, *least in needed)
    space = TaskSpace(nodes, classes, regimes, hide_parameters)
    checks.whole("the number of problems", len(sizes), 1, _MOST_ENTRIES // space.shape[0])
    return TaskBatch(sets, copies, reward, space)


class CloudRouteTasksEnv(ScalarEnv, gym.Env):  # skrl looks at the direct bases.
    """`CloudRouteTasks-v0`: `CloudRoute-v0` over a set of problems, with one for each episode.

    Observation:
        A float32 array with the state and the problem's parameters, padded with zeros to the most
        nodes, classes and regimes. Its space is a `TaskSpace`, whose `parts` names the entries.

    Action:
        0 outsources the job, and k sends it to node k. An action for a node that the problem lacks
        outsources it too, and has a 0 in the `action_mask`.

    Start:
        Each reset draws one of the `instances`, and from a family one of its problems. The system
        starts empty. The attribute `instance` is the problem of the present episode.

    The reward, the seeding, the end and the info are those of `CloudRoute-v0`.

    Args:
        instances: A list of the names of families, and of anything that `load_instance` takes. By
            default it has the eight families.
        reward: "expected" or "realized".
        hide_parameters: Whether the observation has only the state and the masks.
        draws: How many problems a family's name stands for.
        first: The number of the first of those. It is at least 1,000, so none is a test problem.
        max_nodes: How many nodes an observation has room for. By default it is 7, or more if a
            problem needs it.
        max_classes: The same for classes, where the default is 3, like `max_regimes`.
        render_mode: It must be None. To render a problem, use `CloudRoute-v0`.
        numpy_info: As in `CloudRouteEnv`.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("cloudroute_env:CloudRouteTasks-v0", instances=["tiny", "tiers"])
        >>> observation, info = env.reset(seed=0)
        >>> observation.shape, env.unwrapped.instance.name in ("tiny", "tiers")
        ((139,), True)
    """

    metadata = {"render_modes": []}  # noqa: RUF012
    _batch: TaskBatch

    def __init__(
        self,
        instances: InstanceLike | Iterable[InstanceLike] | None = None,
        reward: str = "expected",
        hide_parameters: bool = False,
        draws: int = 125,
        first: int = FIRST_TO_TRAIN_ON,
        max_nodes: int | None = None,
        max_classes: int | None = None,
        max_regimes: int | None = None,
        render_mode: None = None,
        numpy_info: bool = False,
    ) -> None:
        if render_mode is not None:
            raise ValueError("CloudRouteTasks-v0 has no render_mode; render CloudRoute-v0")
        sizes = max_nodes, max_classes, max_regimes
        batch = _task_batch(1, instances, reward, hide_parameters, draws, first, *sizes)
        super().__init__(batch, None, numpy_info)

    @property
    def instance(self) -> Instance:  # type: ignore[override]
        """The problem of the present episode."""
        return self._batch.instances[0]

    def _step(self, action: int) -> tuple[Array, float, bool, Info]:
        seen, rewards, infos = self._batch.advance(np.array([action]), np.zeros(1, bool))
        return seen[0], rewards.item(), False, first_row(infos)


class CloudRouteTasksVectorEnv(AutoresetEnv, VectorEnv):  # skrl looks at the direct bases.
    """Copies of `CloudRouteTasksEnv` on different problems, all stepped in one compiled call.

    The entries of `instances` are dealt out among the rows in turn, until each row has one and none
    is left. Each episode of a row draws from that row's own entries. So a row that has a single
    instance keeps it, and one that has a family meets a new problem in each episode.

    Args:
        num_envs: The number of rows.
        instances: As in `CloudRouteTasksEnv`, like the other `options`.
        max_episode_steps: As in `CloudRouteVectorEnv`, like `autoreset_mode`, `render_mode` and
            `numpy_info`.

    Examples:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("cloudroute_env:CloudRouteTasks-v0", 3, instances=["tiny", "rush"])
        >>> observations, infos = envs.reset(seed=0)
        >>> [instance.name for instance in envs.unwrapped.instances]
        ['tiny', 'rush', 'tiny']
    """

    _batch: TaskBatch

    def __init__(
        self,
        num_envs: int = 1,
        instances: InstanceLike | Iterable[InstanceLike] | None = None,
        max_episode_steps: int | None = 1000,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        numpy_info: bool = False,
        **options: Any,
    ) -> None:
        batch = _task_batch(num_envs, instances, **options)
        super().__init__(batch, max_episode_steps, autoreset_mode, render_mode, numpy_info)

    @property
    def instances(self) -> list[Instance]:
        """Each row's problem in its present episode."""
        return self._batch.instances
