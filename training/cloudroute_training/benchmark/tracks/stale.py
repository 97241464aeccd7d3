"""The stale track: the rates are known, and the job counts are old."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from cloudroute_baselines.evaluation.method import FRESH_OPTIMUM
from cloudroute_env.envs.setting import Setting
from cloudroute_env.model.instance import Instance
from cloudroute_training.benchmark.protocol.problem import Problem
from cloudroute_training.benchmark.protocol.track import Track, by_acting, with_torch
from cloudroute_training.envs.step_budget import Conditions


def _problems(instance: Instance, options: Mapping[str, Any]) -> list[Problem]:
    settings = (Setting.of(instance, refresh=each) for each in options.get("refresh", [0.5]))
    return list(map(Problem, dict.fromkeys(settings)))


TRACK = Track(
    name="stale",
    question="How well can it route on old counts?",
    version=1,
    steps=2_000_000,
    instances=("base1-dbs",),
    problems=_problems,
    protocol=partial(by_acting, Conditions("expected", opening="bs")),
    learners={
        "ppo": with_torch("runs.on_a_budget:tuned", "ppo"),
        "dqn": with_torch("runs.on_a_budget:tuned", "dqn"),
        "recurrent-ppo": with_torch("runs.on_a_budget:recurrent_ppo"),
    },
    options=("refresh",),
    counts_regret=True,
    gap_to=FRESH_OPTIMUM,
)
