"""The native vector environment."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray

from ._autoreset import Array, AutoresetEnv, Infos
from ._dynamics import step_many
from ._files import InstanceLike, load_instance
from ._random import seed_streams
from ._spaces import action_space, observation_space
from ._systems import Systems


class CloudRouteVectorEnv(AutoresetEnv):
    """`num_envs` copies of `CloudRouteEnv`, stepped in one compiled call.

    After `reset(seed=s)`, copy i follows the scalar environment seeded with s + i.
    `max_episode_steps` of None or -1 means no time limit.
    """

    def __init__(
        self,
        num_envs: int = 1,
        instance: InstanceLike = "base1-dbs",
        reward: str = "expected",
        start: str = "empty",
        max_episode_steps: int | None = 1000,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            raise ValueError("render_mode needs gym.make, or vectorization_mode='sync'")
        self.instance = load_instance(instance)
        self._systems = Systems(self.instance, num_envs, reward, start)
        spaces = observation_space(self.instance), action_space(self.instance)
        super().__init__(num_envs, *spaces, max_episode_steps, autoreset_mode)

    def _seed(self, rows: list[int], seeds: list[int]) -> None:
        self._systems.streams[rows] = seed_streams(seeds)

    def _restart(self, rows: NDArray[np.intp], options: dict[str, Any] | None) -> None:
        self._systems.restart(rows, options)

    def _observe(self) -> tuple[Array, Infos]:
        return self._systems.jobs.astype(np.float32), {
            "elapsed": np.zeros(self.num_envs),
            "abandoned": np.zeros(self.num_envs, np.int64),
            "outsourced": np.zeros(self.num_envs, bool),
            "action_mask": self._systems.masks(),
        }

    def _advance(self, actions: Array, resting: Array) -> tuple[Array, Array, Infos]:
        systems = self._systems
        observations, masks, rewards, elapsed, abandoned, outsourced = step_many(
            *systems.tables, systems.jobs, systems.streams, actions, resting
        )
        infos = {
            "elapsed": elapsed,
            "abandoned": abandoned,
            "outsourced": outsourced,
            "action_mask": masks,
        }
        return observations, rewards, infos
