"""A policy's profit by simulation, at any size.

Independent runs start empty, discard a warm-up and average the expected reward. The interval is
Student's t over the runs. Under one seed every policy meets the same random numbers.
"""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from cloudroute_baselines.agents import (
    Actor,
    AgentLike,
    Dependence,
    Refitted,
    Rollouts,
    agent_name,
    empty_totals,
    examine,
    sees_rates,
)
from cloudroute_baselines.policies import Policy
from cloudroute_env.dynamics import (
    Batch,
    ReplayBatch,
    StaleBatch,
    UniformizedBatch,
    jobs_per_refresh,
    require_fresh,
)
from cloudroute_env.envs import jobs_env
from cloudroute_env.model import (
    Instance,
    InstanceLike,
    death_rate,
    generator,
    is_plain,
    is_solvable,
    load_instance,
    queues,
    regime_names,
    scenario_of,
)
from cloudroute_env.support import Floats, checks, task
from cloudroute_env.workloads import Workload, WorkloadLike, load_workload, with_room_for

from ._drivers import driver, is_tabulated
from ._evaluate import ClassOutcome, by_class
from ._stale_driver import stale_driver

RUNS = 20
_MAX_WARMUP = 5_000_000
_MAX_REPLAYS = 200
_STRETCHES = 10
_FEW_SPELLS, _FEW_REFRESHES = 10, 30
_COMPILED_SECONDS, _ASKING_SECONDS = 1e-7, 1e-5  # For a job, roughly.
_FIRST_PIECE, _LAST_PIECE = 256, 16_384  # Jobs per run between two reports.
_CHUNK = 4096  # Jobs that a workload draws at a time. The same seed and chunk give the same jobs.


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
    """

    profit: float
    ci95: float
    outsourced: float
    abandoned: float
    jobs: int
    runs: Floats = field(repr=False)
    turned_away: float = field(default=0.0, repr=False)
    classes: tuple[ClassOutcome, ...] = field(default=(), repr=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Simulation) and np.array_equal(self.runs, other.runs)


def half_width(samples: Floats) -> float:
    """Half the width of the 95% interval for the mean of independent `samples`."""
    from scipy.special import stdtrit

    count = len(samples)
    return float(stdtrit(count - 1, 0.975) * samples.std(ddof=1) / math.sqrt(count))


def warmup_jobs(instance: Instance, asked: int | None, refresh: float | None = None) -> int:
    """What was `asked` for, or else the jobs that arrive in six settling times of the slowest node.

    Its servers settle in one service time. Its queue settles in one deadline, or as soon as a
    random walk has crossed the waiting room. Stale counts add three periods between refreshes.
    """
    if asked is not None:
        return checks.whole("warmup", asked)
    scenario, time = scenario_of(instance), 0.0
    for queue, top, speeds in zip(
        queues(instance), instance.capacities, scenario.speeds.T, strict=True
    ):
        by_regime = queue._replace(service_rate=queue.service_rate * speeds)
        leaving = np.diag(death_rate(by_regime, 1)) - generator(scenario.switching)
        stay = np.linalg.solve(leaving, np.ones(len(speeds))).max()
        crossing = (top - queue.servers) ** 2 / max(death_rate(by_regime, top).min(), 1e-300)
        time = max(time, stay + min(1 / queue.abandonment_rate, crossing))
    rate = instance.arrival_rate * scenario.arrivals.max()
    return min(100 + math.ceil((6 * time + 3 * (refresh or 0)) * rate), _MAX_WARMUP)


def warn_of_rare_regimes(instance: Instance, runs: int, length: int) -> None:
    """The spread of the runs cannot show what hardly any of them has met."""
    scenario = scenario_of(instance)
    starts = scenario.switching.sum(axis=1) * length / instance.arrival_rate + scenario.arrivals
    spells = runs * scenario.time_shares * starts
    if len(spells) > 1 and spells.min() < _FEW_SPELLS:
        warnings.warn(
            f"the regime {regime_names(instance)[spells.argmin()]} occurs only about "
            f"{spells.min():.2g} times in {runs * length:,} jobs, so the interval may be too "
            "narrow; simulate more jobs",
            stacklevel=4,
        )


def warn_of_few_refreshes(actor: Actor, length: int) -> None:
    """All runs refresh at about the same jobs, so their spread hides a period that is cut short."""
    period = jobs_per_refresh(actor.instance, actor.refresh or 0)
    if actor.refresh and length < _FEW_REFRESHES * period:
        warnings.warn(
            f"each run sees only about {length / period:.2g} refreshes, so the figures may be off "
            "by more than their intervals; simulate more jobs",
            stacklevel=4,
        )


def simulation_seconds(
    instance: Instance, agents: Iterable[AgentLike], jobs: int, warmed_up: bool
) -> float:
    """About how long the `agents` take for so many `jobs` each."""
    jobs += 0 if warmed_up else RUNS * warmup_jobs(instance, None)
    compiled = (isinstance(agent, str | Policy) or is_tabulated(instance) for agent in agents)
    return jobs * sum(_COMPILED_SECONDS if quick else _ASKING_SECONDS for quick in compiled)


def summarise(instance: Instance, totals: Floats, sizes: Any) -> Simulation:
    """From the total profit and outsourced jobs of independent samples of `sizes` jobs."""
    sizes = np.broadcast_to(sizes, len(totals))
    runs, jobs = totals[:, 0] / sizes, int(sizes.sum())
    profit, outsourced = (totals[:, :2].sum(axis=0) / jobs).tolist()
    abandoned = max(1 - profit - instance.outsourcing_cost * outsourced, 0.0)
    counts, sent_out, refunded, earned = totals[:, 4:].sum(axis=0).reshape(-1, 4).T
    if is_plain(instance):
        figures = np.array([[profit], [outsourced], [abandoned]])
    else:
        abandoned = float(refunded.sum() / jobs)
        figures = np.array([earned, sent_out, refunded]) / np.where(counts > 0, counts, np.nan)
    classes = by_class(instance, *figures)
    turned_away = float(totals[:, 3].sum() / jobs)
    return Simulation(
        profit, half_width(runs), outsourced, abandoned, jobs, runs, turned_away, classes
    )


def start_runs(
    actor: Actor, runs: int, seed: int, workload: Workload | None, regrets: Floats | None = None
) -> Callable[[int], Floats]:
    """Independent runs, as a function that carries them on; see `driver`."""
    instance, rates = actor.instance, sees_rates(actor.agent)
    first = checks.whole("seed", seed) << 10
    start = "random" if workload is not None and workload.rows is None else "empty"
    if actor.refresh is None:
        one_by_one = actor.needs_rollouts or bool(actor.obstacle and regrets is not None)
    else:
        one_by_one = bool(actor.wrap) or (
            actor.needs_rollouts and actor.dependence != Dependence.STATE
        )
    if one_by_one:
        reward = actor.wrappers.reward if actor.wrap else "expected"
        make_env: Callable[[], gym.Env] = partial(actor.make_env, reward)
        if workload is not None:
            make_env = partial(jobs_env, instance, workload, start, rates, _CHUNK)
        return Rollouts(actor, make_env, runs, first, regrets)
    batch: Batch
    if workload is None:
        batch = UniformizedBatch(instance, runs, "expected", start)
        batch = batch if actor.refresh is None else StaleBatch(batch, actor.refresh)
    else:
        batch = ReplayBatch(instance, runs, workload, start, rates, _CHUNK)
    batch.seed(list(range(runs)), list(range(first, first + runs)))
    batch.restart(np.arange(runs))
    if isinstance(batch, StaleBatch):
        return stale_driver(batch, actor, regrets)
    return driver(batch, actor, regrets)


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
    """The runs of one agent, warmed up. `extend` carries them on."""

    def __init__(
        self, actor: Actor, seed: int, warmup: int | None = None, workload: Workload | None = None
    ) -> None:
        self._actor, self._instance = actor, actor.instance
        self._drive = start_runs(actor, RUNS, seed, workload)
        advance(self._drive, "warming up", RUNS, warmup_jobs(actor.instance, warmup, actor.refresh))
        self._totals, self._length = empty_totals(actor.instance, RUNS), 0

    def extend(self, jobs: int) -> Simulation:
        """Simulate `jobs` more jobs, and sum up all so far."""
        length = -(-jobs // RUNS)
        self._totals += advance(self._drive, "simulating", RUNS, length)
        self._length += length
        warn_of_rare_regimes(self._instance, RUNS, self._length)
        warn_of_few_refreshes(self._actor, self._length)
        return summarise(self._instance, self._totals, self._length)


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
        agent: As in `evaluate`, or a function that draws lots. An agent with memory is run on a
            workload or on an instance that is too large to solve. Elsewhere it is refused, because
            `estimate_gap` measures it far more precisely.
        jobs: How many jobs to count.
        seed: Under one seed, every agent meets the same random numbers.
        warmup: How many jobs each run discards first. By default that is enough for the slowest
            node to settle, and none on a log.
        deterministic: As in `evaluate`.
        workload: Take the jobs from this workload or log; see `load_workload`. For a policy that is
            given by name, the default capacities grow to suit that traffic. Any other agent keeps
            those that it was made for, and there is a warning if they turn jobs away.
        refresh: As in `estimate_gap`. It does not go with a workload.

    Returns:
        A `Simulation`.

    Examples:
        >>> from cloudroute_baselines import evaluate, simulate
        >>> found = simulate("tiny", "pi", jobs=100_000)
        >>> abs(found.profit - evaluate("tiny", "pi").profit) < 2 * found.ci95
        True
    """
    instance, jobs = load_instance(instance), checks.whole("jobs", jobs, 1)
    if workload is None:
        actor = examine(instance, agent, deterministic, refresh=refresh)
        if actor.has_memory and refresh is None and is_solvable(instance):
            actor.require_exact()
        return Simulator(actor, seed, warmup).extend(jobs)
    require_fresh(refresh)
    traffic = load_workload(workload)
    roomy = with_room_for(instance, traffic)
    adapts = isinstance(agent, str) or hasattr(agent, "for_instance")
    actor = examine(roomy if adapts else instance, agent, deterministic, rates=True)
    actor = actor.agent.actor if isinstance(actor.agent, Refitted) else actor
    if traffic.rows is None:  # With the same warm-up, all agents are scored on the same jobs.
        result = Simulator(actor, seed, warmup_jobs(roomy, warmup), traffic).extend(jobs)
    else:
        result = _replay(actor, traffic, jobs, seed, warmup)
    own = actor.instance.capacities
    if result.turned_away and np.less(own, roomy.capacities).any():
        warnings.warn(
            f"{agent_name(actor.agent)} was made for the capacities {own}, and outsourced "
            f"{100 * result.turned_away:.2g}% of the jobs while a node was full; this traffic "
            f"needs {roomy.capacities}",
            stacklevel=2,
        )
    return result


def _replay(
    actor: Actor, traffic: Workload, jobs: int, seed: int, warmup: int | None
) -> Simulation:
    assert traffic.rows is not None
    rows = len(traffic.rows) - checks.whole("warmup", warmup or 0)
    if rows < 2:
        raise ValueError("the part of the log that is scored needs at least two rows")
    replays = min(-(-jobs // rows), _MAX_REPLAYS)
    drive = start_runs(actor, replays, seed, traffic)
    advance(drive, "warming up", replays, len(traffic.rows) - rows)
    stretches = np.diff(np.linspace(0, rows, min(rows, _STRETCHES) + 1).astype(int))
    totals = []
    with task(f"replaying {rows:,} requests {replays} times") as progress:
        for length in stretches.tolist():
            totals.append(advance(drive, "a stretch", replays, length).sum(axis=0))
            progress(len(totals), len(stretches))
    return summarise(actor.instance, np.array(totals), replays * stretches)
