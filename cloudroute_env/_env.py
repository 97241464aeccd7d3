"""The Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from ._dynamics import step_one
from ._files import InstanceLike, load_instance
from ._random import seed_streams
from ._spaces import action_space, checked_action, observation_space
from ._systems import Systems

Observation = NDArray[np.float32]


class CloudRouteEnv(gym.Env[Observation, Any]):
    """Route each arriving job to one of n nodes, or outsource it.

    Observation: the number of jobs at each node, as the arriving job finds them (float32).

    Action: 0 outsources the job and k sends it to node k. A job sent to a full node is outsourced.

    Reward: with `reward="expected"`, the job's expected profit: 1 less its chance of a refund, or
    1 − C if it is outsourced. With `"realized"`, 1, less C if it is outsourced, less the
    abandonments before the next arrival. Both average to the long-run profit per job.

    Start: `start="empty"` or `"random"`; `reset(options={"state": [...]})` sets the state.

    End: never. `gym.make` truncates after 1,000 steps unless `max_episode_steps` says otherwise.

    Info: `elapsed`, the time from this job to the next; `abandoned`, the jobs lost in that time;
    `outsourced`, whether this job was; and `action_mask`, 0 for each full node.
    """

    metadata = {"render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        instance: InstanceLike = "base1-dbs",
        reward: str = "expected",
        start: str = "empty",
        render_mode: str | None = None,
    ) -> None:
        self.instance = load_instance(instance)
        self.observation_space = observation_space(self.instance)
        self.action_space = action_space(self.instance)
        self.render_mode = render_mode
        self._systems = Systems(self.instance, 1, reward, start)
        self._nodes = len(self.instance.nodes)
        self._seeded_by: np.random.Generator | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        systems = self._systems
        if self.np_random is not self._seeded_by:
            systems.streams[:] = seed_streams(
                [int(self.np_random.integers(2**63)) if seed is None else seed]
            )
            self._seeded_by = self.np_random
        systems.restart(np.arange(1), options)
        mask = systems.masks()[0]
        info = {"elapsed": 0.0, "abandoned": 0, "outsourced": False, "action_mask": mask}
        return systems.jobs[0].astype(np.float32), info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self._seeded_by is None:
            raise gym.error.ResetNeeded("call reset before step")
        systems, nodes = self._systems, self._nodes
        action = checked_action(action, nodes)
        observation, mask = np.empty(nodes, np.float32), np.empty(nodes + 1, np.int8)
        reward, elapsed, abandoned, outsourced, _ = step_one(
            *systems.tables, systems.jobs[0], systems.streams, action, observation, mask
        )
        info = {
            "elapsed": elapsed,
            "abandoned": abandoned,
            "outsourced": outsourced,
            "action_mask": mask,
        }
        return observation, reward, False, False, info

    def action_masks(self) -> NDArray[np.bool_]:
        """The current action mask, where sb3-contrib's MaskablePPO looks for it."""
        return self._systems.masks()[0].astype(bool)
