"""The unseen track: one run on each of many drawn problems, and one score for them all."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from cloudroute_baselines.evaluation.exact import exact_profit
from cloudroute_baselines.oracle.solve import optimal_profit
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.draws import LAST_NUMBER, draw_instance, family_names, parse_draw
from cloudroute_env.model.instance import Instance, is_plain, title
from cloudroute_env.model.states import require_solvable
from cloudroute_env.support import checks
from cloudroute_training.algorithms.factored_model import factored_model
from cloudroute_training.algorithms.fixed_rules import guess_and_solve, threshold_rule
from cloudroute_training.algorithms.inferred_model import infer_and_solve
from cloudroute_training.algorithms.lspi import lspi, lspi_on_afterstates
from cloudroute_training.algorithms.psrl import psrl
from cloudroute_training.algorithms.q_learning import (
    centred_q_learning,
    discounted_q_learning,
    q_learning,
    rvi_q_learning,
)
from cloudroute_training.benchmark.protocol.folder import RunResult, TrackFolder
from cloudroute_training.benchmark.protocol.problem import BEST_INDEX, Problem
from cloudroute_training.benchmark.protocol.track import (
    Learned,
    Learner,
    RunSpec,
    Track,
    by_acting,
    with_torch,
)
from cloudroute_training.envs.step_budget import (
    DEFAULT,
    DIVISIONS,
    INFORMED,
    MODEL_FREE,
    Conditions,
)

from .online import TRACK as ONLINE

LANDMARK = "landmark"
QUICK_NUMBERS, NUMBERS = 5, 25
LOWEST_SCORE, HIGHEST_SCORE = 0.1, 10_000
_STEPS = 100_000
NO_FAMILY = "other"
_LEAST_LOSS = 1e-4  # Of the random policy. The solver could not tell a 10,000th of less from 0.
_SLOW_ENTRIES = ("stock-ppo", "stock-dqn", "stock-a2c")
_TABULAR: dict[str, Learner] = {
    "q-learning": q_learning,
    "rvi-q": rvi_q_learning,
    "discounted-q": discounted_q_learning,
    "centred-q": centred_q_learning,
    "psrl": psrl,
}
_BY_DIVISION: dict[str, dict[str, Learner]] = {
    MODEL_FREE: {
        "factored": factored_model,
        "lspi": lspi,
        **_TABULAR,
        "sb3-ppo": with_torch("algorithms.stable_baselines:library_ppo"),
        "sb3-dqn": with_torch("algorithms.stable_baselines:library_dqn"),
        **{name: ONLINE.learners[name] for name in _SLOW_ENTRIES},
    },
    DEFAULT: {
        "infer-solve": infer_and_solve,
        "lspi-afterstates": lspi_on_afterstates,
        "threshold": threshold_rule,
    },
    INFORMED: {
        **{x: ONLINE.learners[x] for x in ("ppo", "dqn", "estimate-index", "estimate-solve")},
        "guess-solve": guess_and_solve,
    },
}


def first_number(options: Mapping[str, Any]) -> int:
    return checks.whole("first", options.get("first", 0), 0, LAST_NUMBER - NUMBERS)


def families(options: Mapping[str, Any]) -> dict[str, Iterable[Instance]]:
    first, count = first_number(options), QUICK_NUMBERS if options.get("quick") else NUMBERS
    numbers = range(first, first + count)
    return {family: map(partial(draw_instance, family), numbers) for family in family_names()}


def family_of(instance: Instance, known: Sequence[str]) -> str:
    draw = parse_draw(title(instance))
    return draw[0] if draw and draw[0] in known and draw_instance(*draw) == instance else NO_FAMILY


def _problems(instance: Instance, _: object) -> list[Problem]:
    return [Problem(Setting(instance), True, family=family_of(instance, family_names()))]


def _random_loss(instance: Instance) -> float:
    return optimal_profit(instance) - exact_profit(instance, "random")


def _check(specs: Sequence[RunSpec]) -> None:
    for instance in {a.problem.instance for a in specs if a.problem.family == NO_FAMILY}:
        require_solvable(instance, what="the unseen track", instead="the online track")
        if _random_loss(instance) < _LEAST_LOSS:
            raise ValueError(f"the random policy is all but optimal on {title(instance)}")


def _is_among_all(spec: RunSpec) -> bool:
    _, number = parse_draw(spec.problem.name) or ("", 0)
    return spec.agent not in _SLOW_ENTRIES or number < first_number(spec.options) + QUICK_NUMBERS


def _division(spec: RunSpec) -> str:
    """Each of our entries has its own, whatever the user's agents are given."""
    own = (division for division, entries in _BY_DIVISION.items() if spec.agent in entries)
    return next(own, spec.options.get("division", DEFAULT))


def _in_its_division(learn: Learner, spec: RunSpec, scratch: Path) -> Learned:
    return by_acting(Conditions("realized", _division(spec)), learn, spec, scratch)


def regret_share(run: RunResult) -> float:
    """The run's regret over the random policy's."""
    steps, regret = run["regret"][-1]
    return regret / (steps * run["random_loss"])


def _landmarks(problem: Problem) -> list[str]:
    only_plain = ["rb", "residual"] * is_plain(problem.instance)
    return ["random", "jsq", "bs", "io", "pi", *only_plain, BEST_INDEX]


def _score(spec: RunSpec, run: RunResult) -> RunResult:
    """A run that failed gets the regret of the lowest score."""
    loss, curve = _random_loss(spec.problem.instance), run["regret"]
    if "error" in run:
        curve = [[steps, steps * loss / LOWEST_SCORE] for steps, _ in curve]
    found = {"family": spec.problem.family, "random_loss": loss, "regret": curve}
    found["division"] = LANDMARK if run["is_policy"] else _division(spec)
    if "error" in run or (run["is_policy"] and run["agent"] == "random"):
        return found | {"score": LOWEST_SCORE if "error" in run else 1.0}
    score = 1 / max(regret_share(found), 1 / HIGHEST_SCORE)
    return found | {"score": max(score, LOWEST_SCORE)}


class _ScoresFolder(TrackFolder):
    """Its results.csv has the failed runs too, as a score without them would be too high."""

    @staticmethod
    def recorded(options: Mapping[str, Any]) -> dict[str, Any]:
        return {"first": first_number(options)}

    def _checked_figures(self, run: Any) -> RunResult:
        run = super()._checked_figures(run)
        checks.choice("family", run["family"], [*family_names(), NO_FAMILY])
        checks.choice("division", run["division"], [*DIVISIONS, LANDMARK])
        checks.whole("the last step of regret", run["regret"][-1][0], run["budget"], run["budget"])
        for key in ("agent_seconds", "harness_seconds") if "harness_seconds" in run else ():
            checks.number(key, run[key])
        return run | {key: checks.positive(key, run[key]) for key in ("score", "random_loss")}

    def _table(self) -> tuple[list[str], list[RunResult]]:
        columns, runs = super()._table()
        columns += ["family", "division", "score", "agent_seconds", "harness_seconds", "error"]
        return columns, runs + [run for run in self.failed.values() if not run["is_policy"]]


TRACK = Track(
    name="unseen",
    question="How fast does it learn on problems that it has never met?",
    version=2,
    steps=_STEPS,
    instances=family_names(),
    problems=_problems,
    protocol=_in_its_division,
    learners={name: own[name] for own in _BY_DIVISION.values() for name in own},
    tabulating=(
        *ONLINE.tabulating,
        *_TABULAR,
        "factored",
        "lspi",
        "lspi-afterstates",
        "infer-solve",
        "guess-solve",
    ),
    options=("quick", "first", "division"),
    seeds=1,
    suites=families,
    policies=_landmarks,
    is_among_all=_is_among_all,
    figures=_score,
    estimated_jobs=_STEPS,
    is_scored=True,
    counts_regret=True,
    check=_check,
    folder=_ScoresFolder,
)
