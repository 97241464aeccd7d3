"""`CloudRoute-v0`, scalar and vector."""

import numpy as np
from gymnasium.vector import AutoresetMode

from ._autoreset import AutoresetEnv
from ._batch import ChainBatch, info
from ._dynamics import step_one
from ._files import InstanceLike, load_instance
from ._scalar import Info, Observation, ScalarEnv


class CloudRouteEnv(ScalarEnv):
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

    Rendering: "ansi" gives text, "rgb_array" a frame, and "human" shows each step in the terminal.
    """

    _batch: ChainBatch

    def __init__(
        self,
        instance: InstanceLike = "base1-dbs",
        reward: str = "expected",
        start: str = "empty",
        render_mode: str | None = None,
    ) -> None:
        super().__init__(ChainBatch(load_instance(instance), 1, reward, start), render_mode)

    def _step(self, action: int) -> tuple[Observation, float, bool, Info]:
        batch, nodes = self._batch, self._nodes
        observation, mask = np.empty(nodes, np.float32), np.empty(nodes + 1, np.int8)
        reward, elapsed, abandoned, outsourced, _ = step_one(
            *batch.tables, batch.jobs, batch.streams, action, observation, mask
        )
        return observation, reward, False, info(elapsed, abandoned, outsourced, mask)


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
        batch = ChainBatch(load_instance(instance), num_envs, reward, start)
        super().__init__(batch, max_episode_steps, autoreset_mode, render_mode)
