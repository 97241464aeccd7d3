"""The standard track: an agent gets the instance, and its steps are not counted."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from cloudroute_baselines.comparison import training_seconds
from cloudroute_env.envs import Setting
from cloudroute_env.model import is_plain
from cloudroute_training.benchmark.protocol import Attempt, Learned, Learner, Problem, Track
from cloudroute_training.runs import ALGORITHMS, RECIPE_VERSION, as_recorded, plan, train

from ._folder import StandardFolder, details, learning_curve, run_folder, training_options
from ._summary import summarise_and_draw

SUITE = (*(f"base{k}-{kind}" for k in (1, 2, 3) for kind in ("dbs", "des")), "hard-dbs", "hard-des")


def _check_settings(attempts: Sequence[Attempt]) -> None:
    kinds = {(each.agent, is_plain(each.problem.instance)): each for each in attempts}
    for each in filter(lambda each: each.agent in ALGORITHMS, kinds.values()):
        plan(
            each.agent, each.problem.setting, each.seed, each.steps, *training_options(each.options)
        )


def _with_the_instance(learn: Learner, attempt: Attempt, scratch: Path) -> Learned:
    instance, seed, curve = attempt.problem.instance, attempt.seed, []
    if attempt.agent in ALGORITHMS:
        folder = run_folder(attempt.out, attempt.agent, attempt.problem.name, seed)
        recipe, settings = training_options(attempt.options)
        # A run that was cut short starts anew, so that its seed alone decides the agent.
        more = {"steps": attempt.steps, "recipe": recipe, "out": folder, "overwrite": True}
        policy, curve = learn(instance, seed, **more, **settings), learning_curve(folder)
    else:
        policy = learn(instance, seed)
    steps = as_recorded(getattr(policy, "num_timesteps", None))
    return Learned(policy, steps, None, details(instance, steps, curve, RECIPE_VERSION))


TRACK = Track(
    name=StandardFolder.implied["track"],
    question="Does the algorithm work at all, given many steps?",
    version=1,
    steps=None,  # Each recipe has its own.
    instances=SUITE,
    problems=lambda instance, _: [Problem(Setting(instance))],
    protocol=_with_the_instance,
    learners={name: partial(train, name) for name in ALGORITHMS},
    options=("recipe", "settings"),
    check=_check_settings,
    seconds=lambda attempt: training_seconds(attempt.problem.instance, attempt.steps),
    folder=StandardFolder,
    report=summarise_and_draw,
)
