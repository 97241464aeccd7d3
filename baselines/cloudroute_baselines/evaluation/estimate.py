"""The gap of any agent, with or without memory, from the regret of its actions."""

from dataclasses import dataclass, field, replace

import numpy as np

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.oracle.solve import optimal_profit
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.files import InstanceLike
from cloudroute_env.model.states import require_solvable
from cloudroute_env.support import checks, seeded_globals

from .adapter.adapter import AgentAdapter, Wrap, adapt
from .exact import ClassOutcome, Evaluation, evaluate_adapted, excess_percent, percent_of
from .method import EXACT, OPTIMUM, method_for, reference_profit
from .regret import regret_table
from .simulation import (
    RUNS,
    Simulation,
    Simulator,
    advance,
    checked_jobs,
    half_width,
    start_runs,
    summarise,
    warmup_jobs,
    warn_of_short_runs,
)

DEFAULT_JOBS = 1_000_000
_MOST_RUNS = 100


@dataclass(frozen=True)
class GapEstimate:
    """What `estimate_gap` found.

    Attributes:
        gap_percent: The estimate of 100·(optimum − profit) / optimum.
        ci95: Half the width of the 95% interval around it, in percent as well.
        profit: The long-run profit per job that this gap stands for.
        outsourced: The share of the jobs that were outsourced.
        abandoned: The share of the jobs that miss their deadline at a node.
        jobs: How many jobs were counted.
        excess_cost_percent: As in `Evaluation`.
        classes: As in `Evaluation`, but as plain means over the jobs, which have more noise.
        gap_to: "optimum". With stale counts it is "fresh optimum" or "upper bound", and the gap is
            an upper limit.
        wrappers: As in `Evaluation`.
    """

    gap_percent: float
    ci95: float
    profit: float
    outsourced: float
    abandoned: float
    jobs: int
    excess_cost_percent: float | None = None
    classes: tuple[ClassOutcome, ...] = field(default=(), repr=False)
    gap_to: str = field(default=OPTIMUM, repr=False)
    wrappers: tuple[str, ...] = ()


def estimate_gap(
    instance: InstanceLike,
    agent: AgentLike,
    jobs: int = DEFAULT_JOBS,
    seed: int = 0,
    *,
    warmup: int | None = None,
    deterministic: bool = True,
    wrap: Wrap | None = None,
    refresh: float | str | None = None,
) -> GapEstimate:
    """Estimate the gap to the optimum of any agent, even one that is stochastic or has memory.

    Let Q be the optimal action values. The regret of the action a in the state x is
    max_b Q(x, b) − Q(x, a), and its long-run mean is the optimum less the agent's profit, whatever
    the agent is. Good actions add no noise to that mean, so it settles far sooner than the mean
    reward does.

    The jobs are shared among 20 to 100 independent runs, which start empty and never end. The
    interval is Student's t over the runs. If most runs see no mistake at all, it is widened to
    allow for three more of the worst kind.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        agent: As in `evaluate`. A recurrent model is handed its state, and a Stable-Baselines3
            model runs behind copies of its own wrappers. A function or object that is stochastic,
            or keeps its memory to itself, gets the jobs of one system in order, in batches of one.
        jobs: How many jobs to count.
        seed: The seed of the jobs. The global generators of Python, NumPy and PyTorch are seeded
            from it too, and are put back afterwards.
        warmup: How many jobs each run discards first. By default that is enough for the slowest
            node to settle. Raise it for an agent whose memory takes longer.
        deterministic: As in `evaluate`.
        wrap: A function that puts the agent's Gymnasium wrappers around a scalar environment. It
            takes the place of those that a model has. Their statistics are not updated.
        refresh: Run the agent on `CloudRouteStale-v0`, with this time between refreshes. Our
            policies and models that learned on fresh counts get the counts of the last refresh,
            and any other agent gets the whole observation. The gap is still to the optimum with
            fresh counts, and so is an upper limit on what the agent could gain. On an
            instance that is too large to solve, the gap comes from the rewards and is to the upper
            bound.

    Returns:
        A `GapEstimate`.

    Raises:
        TooLargeError: If the instance has too many states to be solved, and the counts are fresh.

    Examples:
        >>> import itertools
        >>> from cloudroute_baselines import estimate_gap
        >>> turns = itertools.cycle([1, 2])
        >>> def round_robin(observations):
        ...     return [next(turns) for _ in observations]
        >>> found = estimate_gap("tiny", round_robin, jobs=20_000)
        >>> round(found.gap_percent), found.ci95 < 0.5
        (6, True)
    """
    setting, jobs = Setting.of(instance, refresh=refresh), checked_jobs(jobs)
    seed = checks.whole("seed", seed)
    if setting.is_the_model:  # There the caller counts on the gap itself, and not on a limit.
        require_solvable(setting.instance)
    return _estimate(adapt(setting, agent, deterministic, wrap), jobs, seed, warmup)


def simulate_regret(
    adapter: AgentAdapter, jobs: int, seed: int, warmup: int | None = None
) -> Simulation:
    """A simulation whose profits are the optimum less the mean regret."""
    instance, warmup = adapter.instance, warmup_jobs(adapter.setting, warmup)
    # Larger batches make a network quicker, but every run has to warm up.
    runs = min(max(jobs // (10 * warmup + 1), RUNS), _MOST_RUNS)
    length, regrets, best = -(-jobs // runs), regret_table(instance), optimal_profit(instance)
    with seeded_globals(seed):
        drive = start_runs(adapter, runs, seed, regrets)
        advance(drive, "warming up", runs, warmup)
        totals = advance(drive, "simulating", runs, length)
    warn_of_short_runs(adapter.setting, runs, length)
    losses, seen = totals[:, 2] / length, summarise(adapter, totals, length)
    width = half_width(losses)
    if np.count_nonzero(losses) < runs / 2:
        width = max(width, 3 * float(regrets.values.max()) / seen.jobs)
    return replace(seen, profit=best - float(losses.mean()), ci95=width, runs=best - losses)


def _estimate(adapter: AgentAdapter, jobs: int, seed: int, warmup: int | None) -> GapEstimate:
    instance, method = adapter.instance, method_for(adapter.setting, adapter)
    assert method.gap_to is not None
    if method.knows_regret:
        found = simulate_regret(adapter, jobs, seed, warmup)
    else:
        with seeded_globals(seed):
            found = Simulator(adapter, seed, warmup).extend(jobs)
    percent = percent_of(instance, best := reference_profit(instance, method.gap_to))
    return GapEstimate(
        percent * (best - found.profit),
        percent * found.ci95,
        found.profit,
        found.outsourced,
        found.abandoned,
        found.jobs,
        excess_percent(instance, best, found.profit),
        found.classes,
        method.gap_to,
        found.wrappers,
    )


def measure(
    adapter: AgentAdapter, seed: int, jobs: int | None = None, warmup: int | None = None
) -> Evaluation | GapEstimate:
    """The agent's gap, by the method that `method_for` chooses."""
    if method_for(adapter.setting, adapter).name == EXACT:
        return evaluate_adapted(adapter)
    return _estimate(adapter, jobs or DEFAULT_JOBS, seed, warmup)
