"""The offline track: the rates are hidden, and an agent gets only a log."""

from pathlib import Path

from cloudroute_baselines.evaluation.adapter.adapter import adapt
from cloudroute_baselines.offline.datasets import behaviour_policy, log_episodes
from cloudroute_baselines.offline.minari import import_minari, store_episodes
from cloudroute_env.model.instance import Instance
from cloudroute_env.model.states import is_solvable
from cloudroute_training.algorithms.certainty_equivalence import solve_from_log
from cloudroute_training.algorithms.pessimistic_value_iteration import pessimistic_value_iteration
from cloudroute_training.benchmark.protocol.problem import Problem, with_hidden_rates
from cloudroute_training.benchmark.protocol.track import (
    Learned,
    Learner,
    RunSpec,
    Track,
    learned_from,
    with_torch,
)

_EPISODE_STEPS = 1000


def _problems(instance: Instance, _: object) -> list[Problem]:
    """A fleet has no expert, as that follows the optimal policy."""
    drawn = with_hidden_rates(instance, "random").drawn(0).instance
    behaviours = ["random", "medium", *["expert"] * is_solvable(drawn)]
    return [with_hidden_rates(instance, behaviour) for behaviour in behaviours]


def _from_a_log(learn: Learner, spec: RunSpec, scratch: Path) -> Learned:
    """The dataset has no environment to recover, as that would tell the rates."""
    problem, seed, steps = spec.problem, spec.seed, spec.steps or 0
    setting, length = problem.drawn(seed), min(steps, _EPISODE_STEPS)
    adapter = adapt(setting, behaviour_policy(str(problem.behaviour), setting.instance))
    episodes = log_episodes(adapter, steps // length, length, seed, "realized")
    dataset = store_episodes(scratch, "log-v0", episodes, setting.env(), {"terms": problem.terms()})
    return Learned(learned_from(learn, dataset, seed), int(dataset.total_steps))


TRACK = Track(
    name="offline",
    question="What can it learn from a log?",
    version=1,
    steps=100_000,
    instances=("base1-dbs", "hard-des"),
    problems=_problems,
    protocol=_from_a_log,
    learners={
        "cloning": with_torch("algorithms.behaviour_cloning:behaviour_cloning"),
        "pessimistic": pessimistic_value_iteration,
        "estimate-solve": solve_from_log,
    },
    tabulating=("pessimistic", "estimate-solve"),
    most_steps=10**7,
    check=lambda _: import_minari(),
)
