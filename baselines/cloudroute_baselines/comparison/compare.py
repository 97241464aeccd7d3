"""`compare`, which the command of that name also runs."""

import tempfile
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from cloudroute_baselines.evaluation.method import UPPER_BOUND, method_for
from cloudroute_baselines.evaluation.simulation import checked_jobs
from cloudroute_baselines.evaluation.waits import require_waits
from cloudroute_baselines.oracle.solve import solving_seconds
from cloudroute_baselines.selection.learned import LEARNED, training_runs, training_task
from cloudroute_baselines.selection.policy_set import (
    AgentOrPath,
    PolicySet,
    usual_policies,
    without_generalist,
)
from cloudroute_baselines.selection.traffic import USUAL_TRAIN_SHARE, Traffic, choose_traffic
from cloudroute_env.logs.log import Log
from cloudroute_env.logs.options import READER_OPTIONS
from cloudroute_env.model.files import InstanceLike, load_instance
from cloudroute_env.model.states import capacity_advice, describe_states, is_lumped
from cloudroute_env.support import (
    PathLike,
    Progress,
    StagedProgress,
    check_page,
    checked_time,
    checks,
    locked,
    no_progress,
    require_apart,
    task,
)
from cloudroute_env.workloads.workload import WorkloadLike

from .baselines import with_baselines
from .methods import has_quick_optimum, score_all, with_waits
from .result import Comparison
from .scores import footnotes

_Rows = AgentOrPath | Iterable[AgentOrPath] | Mapping[str, AgentOrPath]


def compare(
    instance: InstanceLike,
    policies: _Rows | None = None,
    *,
    agents: _Rows = (),
    train: str | Iterable[str] = (),
    steps: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    ties: str = "share",
    jobs: int | None = None,
    trace: PathLike | Log | None = None,
    workload: WorkloadLike = None,
    load: float | None = None,
    train_share: float | None = None,
    refresh: float | str | None = None,
    within: float | str | None = None,
    html: PathLike | None = None,
    overwrite: bool = False,
    progress: StagedProgress = no_progress,
    **reading: Any,
) -> Comparison:
    """Find the profit of several policies on one instance, and each one's gap to the optimum.

    The figures are exact up to 5 million states, except that an agent which is stochastic or has
    memory gets those of `estimate_gap`. So does one that may tell replicas apart, if only the
    lumped states are that few. On a larger instance the policies are simulated on the same jobs,
    and the gaps are to an upper bound. On a log without durations the figures are exact for its
    arrival times, if that is within the limit on the work, and the gaps are to the optimum that
    knows those times ahead. On any other log or workload the policies are simulated, and there are
    no gaps.

    A capacity that you did not give holds back no policy that is given by name. If its queues then
    have too many states, it is simulated, and a note says so.

    Args:
        instance: A name, a file, a dict or an `Instance`.
        policies: What to compare, as a list, or as a dict whose keys name the rows. An entry is
            anything that `evaluate` takes, "ppo" or "dqn" for the agent that is shipped for the
            instance, or the `Path` of a saved agent or an exported policy. By default these are
            the optimum, the heuristics, the generalist and the shipped agents, as far as they
            apply. The name "all" stands for those and the ten rules that routers use today. If
            you name others, and the optimum takes over about a second, the best simple rule is not
            searched for.
        agents: More rows to put after `policies`, in the same forms. Text in this list is such
            a path, or the name of a shipped agent such as "ppo/fleet".
        train: The algorithms to train first, out of "ppo" and "dqn".
        steps: How many steps each of them trains for; by default 10 million.
        seed: The seed of training and of simulation.
        out: A folder in which to keep the trained agents.
        ties: How index policies settle a tie; see `make_policy`.
        jobs: Simulate this many jobs, even if exact figures are within reach. If the optimum would
            take more than about a second, the gaps are then to the upper bound.
        trace: A request log from which to take the arrivals, and the sizes if it has durations.
        workload: A workload from which to take the jobs; see `load_workload`.
        load: Change the arrival rate to this multiple of what all servers can handle. The default
            capacities follow it.
        train_share: The earlier share of a log, which is kept for training. The rest is scored.
            By default it is 0.7 if an agent learns or has learned on a log, and otherwise 0.
        refresh: Make the counts stale, as in `estimate_gap`, in training too. A policy's name may
            then end in "+estimate", as in "pi+estimate"; see `on_estimate`.
        within: Also show the mean wait, and the share of the jobs that start within this time. It
            is a number in the instance's unit of time, or text such as "20 s".
        html: A file to which the report is written; see `Comparison.save_html`.
        overwrite: Whether `html` and the agents in `out` may replace what is there.
        progress: A function that is told the name of a stage, how much is done, and out of how
            much.
        **reading: The options of `read_log`, for the file of `trace`.

    Returns:
        A `Comparison`, which prints as a table and has a `Score` for each policy.

    Examples:
        >>> import numpy as np
        >>> from cloudroute_baselines import compare
        >>> def fast_node_first(observations):
        ...     return np.where(observations[:, 0] < 3, 1, 2)
        >>> compare("tiny", {"pi": "pi", "mine": fast_node_first})
        tiny: 2 nodes, DBS, load 1, 42 states
        policy     profit    gap %   excess cost   outsourced   abandoned
        ─────────────────────────────────────────────────────────────────
        pi       0.846309   0.6644          3.8%       24.59%       3.08%
        mine     0.809674   4.9644         28.6%        5.05%      16.51%
        jsq ≤1   0.847017   0.5813          3.3%       17.38%       6.61%
        Profits are per job and exact. The gap is the distance below the optimum.
        The excess cost is how much more than need be goes on refunds and fees.
        A simple rule does better: jsq with at most 1 job waiting at a node earns 0.000708 more
        per job than pi.
        The best other policy is pi.
        It earns 0.033875 more per job than least-request without a limit.
        To run jsq with at most 1 job waiting at a node, type this in nginx:
        upstream nodes {
            zone nodes 1m;
            least_conn;
            server NODE1 weight=1 max_conns=2;
            server NODE2 weight=1 max_conns=3;
        }
        # In the location, to outsource when all are full: error_page 502 = @outsource;
    """
    checks.keywords(compare, reading, READER_OPTIONS)
    algorithms = [checks.choice("train", name, LEARNED) for _, name in _rows(train, commas=True)]
    seed = checks.whole("seed", seed)
    jobs = None if jobs is None else checked_jobs(jobs)
    if html is not None:
        check_page(Path(html), overwrite)
        if algorithms and out is not None:
            require_apart(Path(html), [Path(out, name) for name in algorithms])
    within = None if within is None else checked_time("within", within)
    share = USUAL_TRAIN_SHARE if train_share is None else train_share
    traffic = choose_traffic(
        load_instance(instance), trace, workload, load, share, refresh, **reading
    )
    traffic = replace(traffic, scoring=replace(traffic.scoring, within=within))
    if within is not None:
        require_waits(traffic.scoring)

    policy_set, extras = PolicySet(traffic, ties), _rows(agents)
    rows, has_usual = _policy_rows(traffic, policies, jobs)
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as locks:
        folders = {name: Path(out or scratch, name) for name in algorithms}
        if algorithms:
            with training_task(algorithms[0], traffic.instance, steps):
                for folder in folders.values():
                    training_runs().check_run_folder(folder, overwrite)
                _add_extras(PolicySet(traffic), extras)  # A wrong path must not wait either.
        with _preparing(traffic, len(rows), jobs):
            for row, agent in rows:
                if row is not None or not isinstance(agent, str):
                    policy_set.add(agent, row)
                elif agent.lower() not in algorithms:  # A trained agent replaces the shipped one.
                    policy_set.add_named(agent)
        if algorithms:
            locks.enter_context(locked(Path(out or scratch)))
        for name in algorithms:
            report = partial(progress, f"training {name}")
            options = {"seed": seed, "out": folders[name], "overwrite": overwrite}
            options |= traffic.training.keywords
            taken = training_runs().train_with_progress(name, report, steps, **options)
            origin = f"trained for {taken:,} steps with seed {seed}"
            policy_set.add_saved(folders[name], name if name in policy_set.agents else None, origin)
            if out is None:  # The agent is about to be lost.
                policy_set.exports.popitem()
    _add_extras(policy_set, extras)
    if not policy_set.agents:
        raise ValueError("there is nothing to compare; name at least one policy or agent")

    if train_share is None and not policy_set.knows_a_log:
        policy_set.traffic = traffic = traffic.scoring_it_all()

    setting, scored = traffic.scoring, policy_set.to_score()
    scores, runs = score_all(setting, scored, seed, jobs, partial(progress, "scoring"))
    # Where exact figures take long, only the policies that were named are scored.
    searches = has_usual or bool(runs) or has_quick_optimum(traffic.instance)
    scores = with_baselines(policy_set, scores, runs, seed, jobs, searches)
    scores = replace(scores, _within=within, _in_seconds=bool(traffic.given._units))
    notes = [
        *traffic.describe(),
        *footnotes(
            scores, policy_set.sources, is_lumped(traffic.instance), policy_set.unhindered()
        ),
    ]
    if within is not None and setting.workload is None:
        scores, more = with_waits(setting, scored, scores, seed, jobs)
        notes += more
    if has_usual and (reason := without_generalist(traffic.instance)):
        notes.append(f"One row is left out, as {reason}.")
    notes += capacity_advice(traffic.instance) * (scores.gap_to == UPPER_BOUND)
    result = Comparison(
        **vars(scores),
        instance=traffic.instance,
        agents=policy_set.sources,
        notes=notes,
        _policy_set=policy_set,
    )
    if html is not None:
        result.save_html(html, overwrite=overwrite, progress=partial(progress, "drawing"))
    return result


def _policy_rows(
    traffic: Traffic, policies: _Rows | None, jobs: int | None
) -> tuple[list[tuple[str | None, AgentOrPath]], bool]:
    """The rows of `policies`, and whether None or "all" has put the usual ones among them."""
    optimal = jobs is None or has_quick_optimum(traffic.instance)
    if policies is None:
        return _rows(usual_policies(traffic.scoring, optimal), True), True
    rows = _rows(policies, True)
    others = [(row, agent) for row, agent in rows if not _is_called(row, agent, ["all"])]
    if len(others) == len(rows):
        return rows, False
    usual = usual_policies(traffic.scoring, optimal, everything=True)
    return _rows(usual, True) + [pair for pair in others if not _is_called(*pair, usual)], True


def _is_called(row: str | None, agent: AgentOrPath, names: list[str]) -> bool:
    return row is None and isinstance(agent, str) and agent in names


def _preparing(traffic: Traffic, count: int, jobs: int | None) -> AbstractContextManager[Progress]:
    """The optimal policy is found here. The time is that of the exact scoring to come as well."""
    instance, is_exact = traffic.instance, method_for(traffic.scoring).is_stationary
    seconds = solving_seconds(instance) * (1 + count) if is_exact and not jobs else None
    return task(f"preparing policies for {describe_states(instance)}", seconds)


def _rows(given: _Rows, commas: bool = False) -> list[tuple[str | None, AgentOrPath]]:
    """Each agent, after the name that the user gave it.

    With `commas`, text is a list of names as on the command line, and a repeated name counts once.
    """
    if isinstance(given, Mapping):
        return [(str(row), agent) for row, agent in given.items()]
    rows: list[tuple[str | None, AgentOrPath]] = []
    for agent in checks.several(given):
        if commas and isinstance(agent, str):
            names = dict.fromkeys(name.strip().lower() for name in agent.split(","))
            rows += [(None, name) for name in names if name and (None, name) not in rows]
        else:
            rows.append((None, agent))
    return rows


def _add_extras(policy_set: PolicySet, extras: list[tuple[str | None, AgentOrPath]]) -> None:
    for row, agent in extras:
        if row is None and isinstance(agent, str):
            policy_set.add_saved(agent)
        else:
            policy_set.add(agent, row)
