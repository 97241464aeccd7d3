"""A policy's profit by simulation, at any size.

Independent runs start empty, discard a warm-up and average the expected reward. The interval is
Student's t over the runs. Under one seed every policy meets the same random numbers.
"""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cloudroute_baselines.agent import AgentLike, Policy, agent_name
from cloudroute_env.dynamics.stale import jobs_per_refresh
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.context_arrays import generator
from cloudroute_env.model.files import InstanceLike
from cloudroute_env.model.instance import Instance, context_arrays, is_plain, queues
from cloudroute_env.model.labels import regime_names
from cloudroute_env.model.queue import death_rate
from cloudroute_env.support import Floats, Ints, checks, task
from cloudroute_env.workloads.workload import WorkloadLike

from .adapter.adapter import AgentAdapter, Refitted, adapt
from .adapter.calls import Dependence
from .adapter.fit import fits_any_instance, sees_rates
from .adapter.rollouts import Rollouts
from .adapter.systems import FIRST_CLASS, empty_totals
from .adapter.unlimited import Unlimited
from .drivers import driver, is_tabulated
from .exact import ClassOutcome, by_class
from .regret import RegretTable
from .room import unlimited, with_enough_room, with_head_start

RUNS = 20
_MAX_WARMUP = 5_000_000
_MAX_REPLAYS = 200
_STRETCHES = 10
_FEW_SPELLS, _FEW_REFRESHES = 10, 30
_COMPILED_SECONDS, _ASKING_SECONDS = 1e-7, 1e-5  # For a job, roughly.
_FIRST_PIECE, _LAST_PIECE = 256, 16_384  # Jobs per run between two reports.
_MOST_JOBS = 10**12  # They would take over a day, even in compiled code.


class Waits(NamedTuple):
    """Over all jobs: the mean time spent waiting, and the share that start within the set time."""

    per_job: float
    prompt: float


@dataclass(frozen=True, eq=False)
class Simulation:
    """What `simulate` found.

    Attributes:
        profit: The estimated profit per job.
        ci95: Half the width of the 95% interval around it.
        outsourced: The share of the jobs that were outsourced.
        abandoned: The share of the jobs that miss their deadline at a node.
        jobs: How many jobs were counted.
        runs: The profit in each of the independent runs, or in each stretch of a log.
        turned_away: On a workload, the share of jobs that were outsourced while a node was full.
        classes: As in `Evaluation`. A class of which no job came has NaN.
        wrappers: As in `Evaluation`.
    """

    profit: float
    ci95: float
    outsourced: float
    abandoned: float
    jobs: int
    runs: Floats = field(repr=False)
    turned_away: float = field(default=0.0, repr=False)
    classes: tuple[ClassOutcome, ...] = field(default=(), repr=False)
    _waits: Waits | None = field(default=None, repr=False)  # It counts only at the job level.
    wrappers: tuple[str, ...] = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Simulation) and np.array_equal(self.runs, other.runs)


def half_width(samples: Floats) -> float:
    """Half the width of the 95% interval for the mean of independent `samples`."""
    from scipy.special import stdtrit

    count = len(samples)
    return float(stdtrit(count - 1, 0.975) * samples.std(ddof=1) / math.sqrt(count))


def checked_jobs(jobs: int) -> int:
    return checks.whole("jobs", jobs, 1, _MOST_JOBS)


def warmup_jobs(setting: Setting, asked: int | None = None) -> int:
    """What was `asked` for, or else the jobs that arrive in six settling times of the slowest node.

    Its servers settle in one service time. Its queue settles in one deadline, or as soon as a
    random walk has crossed the waiting room. Stale counts add three periods between refreshes.
    """
    if asked is not None:
        return checks.whole("warmup", asked, 0, _MOST_JOBS // RUNS)
    instance = setting.instance
    arrays, time = context_arrays(instance), 0.0
    for queue, top, speeds in zip(
        queues(instance), instance.capacities, arrays.speeds.T, strict=True
    ):
        by_regime = queue._replace(service_rate=queue.service_rate * speeds)
        leaving = np.diag(death_rate(by_regime, 1)) - generator(arrays.switching)
        stay = np.linalg.solve(leaving, np.ones(len(speeds))).max()
        crossing = (top - queue.servers) ** 2 / max(death_rate(by_regime, top).min(), 1e-300)
        time = max(time, stay + min(1 / queue.abandonment_rate, crossing))
    rate = instance.arrival_rate * arrays.arrivals.max()
    return min(100 + math.ceil((6 * time + 3 * (setting.refresh or 0)) * rate), _MAX_WARMUP)


def warn_of_short_runs(setting: Setting, runs: int, length: int) -> None:
    """The spread of the runs cannot show what hardly any of them has met.

    Nor can it show a period between refreshes that is cut short, as all runs refresh together.
    """
    instance = setting.instance
    arrays = context_arrays(instance)
    starts = arrays.switching.sum(axis=1) * length / instance.arrival_rate + arrays.arrivals
    spells = runs * arrays.time_shares * starts
    if len(spells) > 1 and spells.min() < _FEW_SPELLS:
        warnings.warn(
            f"the regime {regime_names(instance)[spells.argmin()]} occurs only about "
            f"{spells.min():.2g} times in {runs * length:,} jobs, so the interval may be too "
            "narrow; simulate more jobs",
            stacklevel=4,
        )
    period = jobs_per_refresh(instance, setting.refresh or 0)
    if setting.refresh and length < _FEW_REFRESHES * period:
        warnings.warn(
            f"each run sees only about {length / period:.2g} refreshes, so the figures may be off "
            "by more than their intervals; simulate more jobs",
            stacklevel=4,
        )


def simulation_seconds(
    instance: Instance, agents: Iterable[AgentLike], jobs: int, warmed_up: bool
) -> float:
    """About how long the `agents` take for so many `jobs` each."""
    jobs += 0 if warmed_up else RUNS * warmup_jobs(Setting(instance))
    compiled = (
        isinstance(agent, str | Policy | Unlimited) or is_tabulated(instance) for agent in agents
    )
    return jobs * sum(_COMPILED_SECONDS if quick else _ASKING_SECONDS for quick in compiled)


def refunds(instance: Instance, totals: Floats, sizes: Any) -> Floats:
    """How many jobs miss their deadline, in samples of `sizes` jobs that have these `totals`."""
    if is_plain(instance):
        return (sizes - totals[:, 0] - instance.outsourcing_cost * totals[:, 1]).clip(0)
    return totals[:, FIRST_CLASS + 2 :: 4].sum(axis=1)


def summarise(adapter: AgentAdapter, totals: Floats, sizes: Any) -> Simulation:
    """From the total profit and outsourced jobs of independent samples of `sizes` jobs."""
    instance, sizes = adapter.instance, np.broadcast_to(sizes, len(totals))
    runs, jobs = totals[:, 0] / sizes, int(sizes.sum())
    profit, outsourced = (totals[:, :2].sum(axis=0) / jobs).tolist()
    abandoned = float(refunds(instance, totals, sizes).sum() / jobs)
    counts, sent_out, refunded, earned = totals[:, FIRST_CLASS:].sum(axis=0).reshape(-1, 4).T
    if is_plain(instance):
        figures = np.array([[profit], [outsourced], [abandoned]])
    else:
        figures = np.array([earned, sent_out, refunded]) / np.where(counts > 0, counts, np.nan)
    classes = by_class(instance, *figures)
    turned_away, *waits = (totals[:, 3:FIRST_CLASS].sum(axis=0) / jobs).tolist()
    return Simulation(
        profit,
        half_width(runs),
        outsourced,
        abandoned,
        jobs,
        runs,
        turned_away,
        classes,
        Waits(*waits),
        adapter.wrapper_names,
    )


def start_runs(
    adapter: AgentAdapter, runs: int, seed: int, regrets: RegretTable | None = None
) -> Callable[[int], Floats]:
    """Independent runs, as a function that carries them on; see `driver`."""
    setting, first = adapter.setting, checks.whole("seed", seed) << 10
    start = "random" if setting.workload is not None and setting.log_rows is None else "empty"
    if setting.refresh is None:
        one_by_one = adapter.needs_rollouts or bool(adapter.obstacle and regrets is not None)
    else:
        one_by_one = bool(adapter.wrap) or adapter.dependence is Dependence.CALLS
    if one_by_one:
        reward = adapter.wrappers.reward if adapter.wrap else "expected"
        return Rollouts(
            adapter,
            partial(adapter.make_env, reward, start),
            runs,
            first,
            regrets.of_one if regrets else None,
        )
    batch = setting.batch(runs, start=start, rates=sees_rates(adapter.agent))
    batch.seed(list(range(runs)), list(range(first, first + runs)))
    batch.restart(np.arange(runs))
    return driver(batch, adapter, regrets)


def advance(drive: Callable[[int], Floats], doing: str, runs: int, length: int) -> Floats:
    """`drive(length)`, in pieces that are short enough to tell of progress and to answer Ctrl-C."""
    totals, done, piece = drive(0), 0, _FIRST_PIECE
    with task(f"{doing} with {runs * length:,} jobs") as progress:
        while done < length:
            # The pieces must not depend on the clock, or the rounding of the totals would.
            count = min(piece, length - done)
            totals += drive(count)
            done, piece = (
                done + count,
                min(2 * piece, max(length // 100, _FIRST_PIECE), _LAST_PIECE),
            )
            progress(done, length)
    return totals


class Simulator:
    """The runs of one agent. `extend` carries them on, or begins again if they need more room."""

    def __init__(self, adapter: AgentAdapter, seed: int, warmup: int | None = None) -> None:
        self._seed, self._warmup, self._goal = seed, warmup, 0
        self._adapter, self._length = adapter, 0

    def extend(self, jobs: int) -> Simulation:
        """Simulate `jobs` more jobs, and sum up all so far."""
        self._goal += -(-jobs // RUNS)
        with_enough_room(self._adapter, self._reach_goal)
        warn_of_short_runs(self._adapter.setting, RUNS, self._length)
        return summarise(self._adapter, self._totals, self._length)

    def _reach_goal(self, adapter: AgentAdapter) -> None:
        if adapter is not self._adapter or not self._length:
            self._adapter, self._drive = adapter, start_runs(adapter, RUNS, self._seed)
            advance(self._drive, "warming up", RUNS, warmup_jobs(adapter.setting, self._warmup))
            self._totals, self._length = empty_totals(adapter.instance, RUNS), 0
        self._totals += advance(self._drive, "simulating", RUNS, self._goal - self._length)
        self._length = self._goal


def simulate(
    instance: InstanceLike,
    agent: AgentLike,
    jobs: int = 1_000_000,
    seed: int = 0,
    *,
    warmup: int | None = None,
    deterministic: bool = True,
    workload: WorkloadLike = None,
    refresh: float | str | None = None,
) -> Simulation:
    """Estimate an agent's profit by simulation, on an instance of any size.

    The jobs are shared among 20 independent runs, and the interval is Student's t over the runs.
    A log is instead replayed whole, from an empty system, up to 200 times with new sizes and
    deadlines. Those replays share the log's arrival times, so the interval is then over ten
    consecutive stretches of the log.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        agent: As in `estimate_gap`, which measures it far more precisely where it applies. A policy
            that is given by name gets so much room that no default capacity binds.
        jobs: How many jobs to count, up to 10¹².
        seed: Under one seed, every agent meets the same random numbers.
        warmup: How many jobs each run discards first. By default that is enough for the slowest
            node to settle, and none on a log.
        deterministic: As in `evaluate`.
        workload: Take the jobs from this workload or log; see `load_workload`. A function then gets
            such room too. An agent that was made for certain capacities keeps them, and there is
            a warning if they turn jobs away.
        refresh: As in `estimate_gap`.

    Returns:
        A `Simulation`.

    Examples:
        >>> from cloudroute_baselines import evaluate, simulate
        >>> found = simulate("tiny", "pi", jobs=100_000)
        >>> abs(found.profit - evaluate("tiny", "pi").profit) < 2 * found.ci95
        True
    """
    jobs, setting = checked_jobs(jobs), Setting.of(instance, workload, refresh)
    return simulate_in(
        setting, unlimited(setting, agent) or agent, jobs, seed, warmup, deterministic
    )


def simulate_in(
    setting: Setting,
    agent: AgentLike,
    jobs: int,
    seed: int,
    warmup: int | None = None,
    deterministic: bool = True,
) -> Simulation:
    if setting.workload is None:
        adapter = adapt(with_head_start(setting, agent), agent, deterministic)
        return Simulator(adapter, seed, warmup).extend(jobs)
    adapter, roomy = adapt_to_workload(setting, agent, deterministic, simulates=True)
    if setting.log_rows is None:  # With the same warm-up, all agents are scored on the same jobs.
        common = warmup if adapter.unlimited else warmup_jobs(roomy, warmup)
        result = Simulator(adapter, seed, common).extend(jobs)
    else:
        skipped, logged = checks.whole("warmup", warmup or 0), len(setting.log_rows)
        if (rows := logged - skipped) < 2:
            raise ValueError("the part of the log that is scored needs at least two rows")
        stretches = np.diff(np.linspace(0, rows, min(rows, _STRETCHES) + 1).astype(int))
        replays = count_replays(rows, jobs)
        totals = replay(adapter, stretches, replays, seed, skipped).sum(axis=1)
        result = summarise(adapter, totals, replays * stretches)
    warn_of_too_little_room(adapter, roomy, result.turned_away)
    return result


def adapt_to_workload(
    setting: Setting, agent: AgentLike, deterministic: bool = True, simulates: bool = False
) -> tuple[AgentAdapter, Setting]:
    """The agent with the capacities that it runs with, and the setting with those that it needs."""
    roomy = setting.with_room()
    adapts = isinstance(agent, str) or fits_any_instance(agent)
    own = roomy if (agent.is_ours if isinstance(agent, Unlimited) else adapts) else setting
    adapter = adapt(with_head_start(own, agent) if simulates else own, agent, deterministic)
    if isinstance(adapter.agent, Refitted):
        adapter = replace(adapter.agent.adapter, setting=setting.on(adapter.agent.adapter.instance))
    return adapter, roomy


def warn_of_too_little_room(adapter: AgentAdapter, roomy: Setting, turned_away: float) -> None:
    own, needed = adapter.instance.capacities, roomy.instance.capacities
    if turned_away and not adapter.unlimited and np.less(own, needed).any():
        warnings.warn(
            f"{agent_name(adapter.agent)} was made for the capacities {own}, and outsourced "
            f"{100 * turned_away:.2g}% of the jobs while a node was full; this traffic "
            f"needs {needed}",
            stacklevel=4,
        )


def count_replays(rows: int, jobs: int) -> int:
    return min(-(-jobs // rows), _MAX_REPLAYS)


def replay(
    adapter: AgentAdapter, stretches: Ints, replays: int, seed: int, skipped: int = 0
) -> Floats:
    """The totals in each of the `stretches` of a log's rows, for each replay."""

    def attempt(adapter: AgentAdapter) -> Floats:
        drive, totals = start_runs(adapter, replays, seed), list[Floats]()
        advance(drive, "warming up", replays, skipped)
        with task(f"replaying {stretches.sum():,} requests {replays} times") as progress:
            for length in stretches.tolist():
                progress(len(totals), len(stretches))
                totals.append(advance(drive, "a stretch", replays, length))
        return np.array(totals)

    return with_enough_room(adapter, attempt)
