"""What a track is, and one run on it: an agent gets what the track allows, and is then scored."""

import pkgutil
import tempfile
import time
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.evaluation.adapter.adapter import adapt
from cloudroute_baselines.evaluation.adapter.encodings import Encoding
from cloudroute_baselines.evaluation.estimate import measure
from cloudroute_baselines.evaluation.method import OPTIMUM, method_for
from cloudroute_baselines.oracle.solve import optimal_profit
from cloudroute_env.model.instance import Instance
from cloudroute_env.model.states import require_small
from cloudroute_env.support import one_thread, seeded_globals
from cloudroute_training.envs.budgeted_env import BudgetedEnv
from cloudroute_training.envs.step_budget import (
    INFORMED,
    MODEL_FREE,
    Conditions,
    OutOfStepsError,
    StepBudget,
    checkpoints,
)
from cloudroute_training.runs.recorded import library_versions

from .folder import RunResult, TrackFolder
from .problem import Problem, fingerprint, named_policy, policies_for

# It takes what its track provides and a seed, and returns a policy.
Learner = Callable[..., AgentLike]


class RunSpec(NamedTuple):
    """One agent on one problem with one seed. `out` and `options` are those of the benchmark."""

    agent: str
    problem: Problem
    seed: int
    steps: int | None
    out: Path = Path()
    options: Mapping[str, Any] = {}


class Learned(NamedTuple):
    policy: AgentLike
    steps: Any  # Those that were taken.
    budget: StepBudget | None = None
    details: Mapping[str, Any] = {}  # More keys for the run's result.
    seconds: float | None = None  # The agent's own, without those of its environments.
    encoding: Encoding | None = None  # What it is to see a problem through.


class Track(NamedTuple):
    """docs/tracks.md has each track's rules in words."""

    name: str
    question: str
    version: int  # It rises with any change that would give an agent other figures.
    steps: int | None  # An agent's budget, unless the user gives another.
    instances: Sequence[str]
    problems: Callable[[Instance, Mapping[str, Any]], list[Problem]]  # It also gets the options.
    protocol: Callable[[Learner, RunSpec, Path], Learned]  # The path is a scratch folder.
    learners: Mapping[str, Learner]  # Our own entries.
    tabulating: Sequence[str] = ()  # Those of them that keep a number for every state.
    options: Sequence[str] = ()  # The further arguments that it takes.
    # If its entries read their settings from the options, the names of those.
    recipe_settings: Callable[[], Collection[str]] | None = None
    most_steps: int = 10**10
    seeds: int = 5
    # Names that stand for several instances, from the options.
    suites: Callable[[Mapping[str, Any]], Mapping[str, Iterable[Instance]]] = lambda options: {}
    policies: Callable[[Problem], list[str]] = policies_for  # They stand beside the learners.
    is_among_all: Callable[[RunSpec], bool] = lambda spec: True  # For the agents "all".
    figures: Callable[[RunSpec, RunResult], RunResult] = lambda spec, run: {}  # More of them.
    estimated_jobs: int | None = None  # For a final policy that has no exact gap.
    trains_once: bool = False  # For each seed, one call of an agent serves all problems.
    shows_mean_gaps: bool = False  # The scorecard has those, and no table for each problem.
    is_scored: bool = False  # The scorecard has one score for all problems, and no table for each.
    counts_regret: bool = False
    shows_regret: bool = False  # In the scorecard's tables.
    gap_to: str = OPTIMUM  # For a run that does not say.
    check: Callable[[Sequence[RunSpec]], object] | None = None
    seconds: Callable[[RunSpec], float] | None = None  # A first guess.
    folder: type[TrackFolder] = TrackFolder

    def require(self, specs: Sequence[RunSpec]) -> None:
        """Refuse runs that cannot be made, before any work."""
        for each in specs:
            if each.agent in self.tabulating:
                require_small(each.problem.instance, what=each.agent, instead="other agents")
        if self.check:
            self.check(specs)


def _call(place: str, *arguments: Any, **settings: Any) -> AgentLike:
    return pkgutil.resolve_name(f"cloudroute_training.{place}")(*arguments, **settings)


def with_torch(place: str, *arguments: Any) -> Learner:
    """One of our entries as "module:function". It is imported only when it runs."""
    return partial(_call, place, *arguments)


def learned_from(learn: Learner, given: Any, seed: int) -> AgentLike:
    """For a track that limits what an agent may know."""
    with seeded_globals(seed):
        agent = learn(given, seed)
    if agent is None or isinstance(agent, str) or hasattr(agent, "for_instance"):
        raise ValueError(
            "the function must return the policy that it has learned, and not a name, None or an "
            "agent that is fitted to the instance afterwards"
        )
    return agent


def by_acting(conditions: Conditions, learn: Learner, spec: RunSpec, scratch: Path) -> Learned:
    """The protocol in which an agent gets an environment that counts its steps."""
    problem, seed = spec.problem, spec.problem.own_seed(spec.seed)
    if conditions.division == MODEL_FREE:
        conditions = conditions._replace(shuffle=problem.shuffle(spec.seed))
    budget = StepBudget(problem.drawn(spec.seed), spec.steps or 0, seed, conditions)

    def until_out_of_steps(env: BudgetedEnv, seed: int) -> Any:
        try:
            returned = learn(env, seed)
        except OutOfStepsError:
            if budget.handed_in is None:
                raise
            return budget.handed_in
        return budget.handed_in if returned is None else returned

    terms = problem.terms() if conditions.division == INFORMED else None
    env = BudgetedEnv.of(budget, problem.setting, terms, problem.hides_rates)
    started = time.perf_counter() - budget.seconds
    policy = learned_from(until_out_of_steps, env, seed)
    budget.is_open = False
    seconds = time.perf_counter() - budget.seconds - started
    return Learned(policy, budget.used, budget, seconds=seconds, encoding=conditions.shuffle)


def execute(track: Track, spec: RunSpec, learn: Learner | None = None) -> RunResult:
    """Without `learn`, the agent is a policy's name."""
    return learn_and_score(track, spec, learn)[0]


def learn_and_score(track: Track, spec: RunSpec, learn: Learner | None) -> tuple[RunResult, Any]:
    """The figures of the run, and the policy that it ended with."""
    problem, setting = spec.problem, spec.problem.drawn(spec.seed)
    with tempfile.TemporaryDirectory() as scratch:
        started = time.perf_counter()
        if learn:
            found = track.protocol(learn, spec, Path(scratch))
        else:
            found = Learned(named_policy(spec.agent, problem, spec.seed), 0)
        seconds = round(time.perf_counter() - started, 1)
        with one_thread(), warnings.catch_warnings():
            if problem.hides_rates:  # A policy is then made for estimates, which may be far off.
                warnings.filterwarnings("ignore", ".* seem to be in another order")
            adapter = adapt(setting, found.policy, encoding=found.encoding)
            # A policy with memory could learn the hidden rates from a warm-up, at no cost.
            is_watched = found.budget and problem.hides_rates and adapter.obstacle
            seed, warmup = problem.own_seed(spec.seed), 0 if is_watched else None
            score = measure(adapter, seed, track.estimated_jobs, warmup)
    method, regret = method_for(setting, adapter), []
    if track.counts_regret and spec.steps and method.knows_regret:
        loss = max(optimal_profit(setting.instance) - score.profit, 0)
        unlearned = [[mark, mark * loss] for mark in checkpoints(spec.steps)]
        regret = found.budget.curve(loss) if found.budget else unlearned
    run = {
        "agent": spec.agent,
        "problem": problem.name,
        "fingerprint": fingerprint(problem.instance),
        "seed": spec.seed,
        "profit": score.profit,
        "gap_percent": score.gap_percent,
        "gap_to": method.gap_to,
        "method": method.name,
        "gap_ci95": getattr(score, "ci95", 0.0),
        "steps": found.steps,
        "budget": spec.steps or 0,
        "seconds": seconds,
        "is_policy": learn is None,
        "regret": regret,
        "versions": library_versions(),
        **found.details,
    }
    run |= track.figures(spec, run)
    if found.seconds is not None:
        run["agent_seconds"] = round(found.seconds, 3)
        run["harness_seconds"] = round(time.perf_counter() - started - found.seconds, 3)
    return run, found.policy


def failed_result(track: Track, spec: RunSpec, error: str, is_policy: bool) -> RunResult:
    """What counts in the place of a run that failed: the figures of the random policy."""
    run = execute(track, spec._replace(agent="random"))
    run |= {"agent": spec.agent, "is_policy": is_policy, "error": error}
    return run | track.figures(spec, run)
