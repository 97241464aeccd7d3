"""How long jobs wait for a server."""

from dataclasses import replace

import numpy as np

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.oracle.policy_evaluation import PolicyChain
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.instance import context_arrays, queues, title
from cloudroute_env.model.queue import waiting
from cloudroute_env.model.states import count_states, solved_states
from cloudroute_env.workloads.workload import load_workload

from .adapter.adapter import AgentAdapter, adapt
from .exact import reachable_chain, require_room
from .room import with_enough_room
from .simulation import Waits, simulate_in

_MOST_STATES = 200_000  # Finding how often each occurs is slower than finding a profit.


def waits_of(chain: PolicyChain, within: float | None) -> Waits:
    grid, nodes, by_axis = chain.grid, queues(chain.grid.instance), []
    for (k, *_), deaths in zip(grid.groups, grid.node_deaths, strict=True):
        queue = nodes[k]._replace(service_rate=nodes[k].service_rate * grid.arrays.speeds[0, k])
        figures = waiting(queue, np.arange(deaths.shape[1], dtype=float), within or 0)
        by_axis.append([np.tile(each, (grid.regimes, 1)) for each in figures])
    return Waits(*chain.over_joins(*zip(*by_axis, strict=True)))


def require_waits(setting: Setting) -> None:
    """Regimes cannot be simulated job by job, and the formula for a wait needs constant speeds."""
    instance = setting.instance
    is_solved = setting.is_the_model and solved_states(instance) <= _MOST_STATES
    if len(instance.regimes) > 1 and not (
        is_solved and not np.ptp(context_arrays(instance).speeds, axis=0).any()
    ):
        raise ValueError(
            f"within does not apply to {title(instance)}: with regimes, waits need speeds that "
            f"never change, fresh counts and at most {_MOST_STATES:,} states"
        )


def waits_in_the_model(
    setting: Setting, agent: AgentLike, jobs: int, seed: int
) -> tuple[Waits | None, bool]:
    """And whether they were simulated, for which the model's traffic is run job by job."""

    def exactly(adapter: AgentAdapter) -> Waits | None:
        states = (solved_states if adapter.is_lumped else count_states)(adapter.instance)
        if setting.is_the_model and not adapter.obstacle and states <= _MOST_STATES:
            return waits_of(require_room(adapter, reachable_chain(adapter)), setting.within)
        return None

    if waits := with_enough_room(adapt(setting, agent), exactly):
        return waits, False
    if len(setting.instance.regimes) > 1:
        return None, False
    return simulate_in(replace(setting, workload=load_workload()), agent, jobs, seed)._waits, True
