"""The transfer track: an agent trains once on other problems, and then takes no further step."""

import time
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from cloudroute_baselines.evaluation.adapter.adapter import adapt
from cloudroute_baselines.evaluation.adapter.encodings import Padding
from cloudroute_baselines.evaluation.adapter.fit import fits_any_instance
from cloudroute_baselines.oracle.solve import noting_solutions
from cloudroute_baselines.policies.generalist.policy import GENERALIST, Network
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.draws import OUTSIDE_FAMILIES, draw_instance, family_names
from cloudroute_env.model.instance import Instance
from cloudroute_env.model.states import require_solvable
from cloudroute_env.model.task_space import TaskSpace
from cloudroute_env.support import checks, seeded_globals
from cloudroute_training.benchmark.protocol.folder import RunResult, TrackFolder
from cloudroute_training.benchmark.protocol.problem import BEST_INDEX, Problem
from cloudroute_training.benchmark.protocol.track import (
    Learned,
    Learner,
    RunSpec,
    Track,
    with_torch,
)

from .unseen import NO_FAMILY, families, family_of, first_number

_FAMILIES = (*family_names(), *OUTSIDE_FAMILIES)
_QUICK_OUTSIDE, _OUTSIDE = 2, 8  # The problems of each family in the second set.


def _suites(options: Mapping[str, Any]) -> dict[str, Iterable[Instance]]:
    first, count = first_number(options), _QUICK_OUTSIDE if options.get("quick") else _OUTSIDE
    numbers = range(first, first + count)
    outside = {family: map(partial(draw_instance, family), numbers) for family in OUTSIDE_FAMILIES}
    return families(options) | outside


def _check(specs: Sequence[RunSpec]) -> None:
    if specs[0].steps is not None:
        raise ValueError("the transfer track counts no steps; give your agent a setting for that")
    for instance in {spec.problem.instance for spec in specs}:
        require_solvable(instance, what="the transfer track", instead="compare")


@lru_cache(maxsize=1)
def _trained(learn: Learner, seed: int) -> tuple[Any, set[Instance], float]:
    """The policy, the problems for which it asked the oracle, and the time that it took."""
    started = time.perf_counter()
    with seeded_globals(seed), noting_solutions() as solved:
        agent = learn(family_names(), seed)
    if agent is None or isinstance(agent, str):
        raise ValueError(
            "the function must return the policy that it has learned, not None or a name"
        )
    return agent, solved, round(time.perf_counter() - started, 1)


def _after_training(learn: Learner, spec: RunSpec, scratch: Path) -> Learned:
    """A policy that declares no space takes the default observations of `CloudRouteTasks-v0`."""
    (agent, earlier, seconds), instance = _trained(learn, spec.seed), spec.problem.instance
    encoding = None if fits_any_instance(agent) else Padding(TaskSpace(), instance)
    with noting_solutions() as solved:
        adapt(instance, agent, encoding=encoding)
    if solved or instance in earlier:
        raise ValueError(
            f"the agent has called solve {'when it met' if solved else 'on'} {spec.problem.name}; "
            "it must act on a test problem by what it has learned from others"
        )
    is_declared = spec.options.get("labels") and spec.agent not in TRACK.learners
    labels = bool(earlier or is_declared or spec.agent == GENERALIST)
    return Learned(agent, 0, None, {"labels": labels, "training_seconds": seconds}, None, encoding)


class _GapsFolder(TrackFolder):
    @staticmethod
    def recorded(options: Mapping[str, Any]) -> dict[str, Any]:
        return {"first": first_number(options)}

    def _checked_figures(self, run: Any) -> RunResult:
        checks.choice("family", run["family"], [*_FAMILIES, NO_FAMILY])
        return super()._checked_figures(run)

    def _table(self) -> tuple[list[str], list[RunResult]]:
        columns, runs = super()._table()
        return [*columns, "family", "labels", "training_seconds"], runs


TRACK: Track = Track(
    name="transfer",
    question="How well does it act on problems that it has never trained on?",
    version=1,
    steps=None,
    instances=_FAMILIES,
    problems=lambda instance, _: [
        Problem(Setting(instance), family=family_of(instance, _FAMILIES))
    ],
    protocol=_after_training,
    learners={
        GENERALIST: lambda instances, seed: Network(),
        "ppo": with_torch("algorithms.generalist.ppo:ppo_on_tasks"),
    },
    options=("quick", "first", "labels"),
    seeds=1,
    suites=_suites,
    policies=lambda problem: ["pi", BEST_INDEX],
    figures=lambda spec, run: {"family": spec.problem.family},
    estimated_jobs=100_000,
    trains_once=True,
    shows_mean_gaps=True,
    check=_check,
    folder=_GapsFolder,
)
