"""What a track is."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cloudroute_baselines.agent import AgentLike
from cloudroute_baselines.evaluation.method import OPTIMUM
from cloudroute_env.model.instance import Instance
from cloudroute_training.envs.step_budget import StepBudget

from .folder import RunResult, TrackFolder
from .problem import Problem, policies_for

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
    most_steps: int = 10**10
    seeds: int = 5
    # Names that stand for several instances, from the options.
    suites: Callable[[Mapping[str, Any]], Mapping[str, Iterable[Instance]]] = lambda options: {}
    policies: Callable[[Problem], list[str]] = policies_for  # They stand beside the learners.
    is_among_all: Callable[[RunSpec], bool] = lambda spec: True  # For the agents "all".
    figures: Callable[[RunSpec, RunResult], RunResult] = lambda spec, run: {}  # More of them.
    estimated_jobs: int | None = None  # For a final policy that has no exact gap.
    is_scored: bool = False  # The scorecard has one score for all problems, and no table for each.
    counts_regret: bool = False
    shows_regret: bool = False  # In the scorecard's tables.
    gap_to: str = OPTIMUM  # For a run that does not say.
    check: Callable[[Sequence[RunSpec]], object] | None = None  # It refuses before any work.
    seconds: Callable[[RunSpec], float] | None = None  # A first guess.
    folder: type[TrackFolder] = TrackFolder
