"""`cloudroute train`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cloudroute_baselines import evaluate, simulate
from cloudroute_baselines._compare import is_solvable
from cloudroute_env import Instance, load_instance
from cloudroute_env._text import file_name

from . import _options as options
from . import _traffic
from ._output import note, print_json, progress, say


def train_with_progress(
    algorithm: str,
    instance: Instance,
    seed: int,
    steps: int | None,
    recipe: str = "tuned",
    settings: dict[str, Any] | None = None,
    **keywords: Any,
) -> Any:
    from cloudroute_training import train
    from cloudroute_training._train import plan

    run = plan(algorithm, instance, seed, steps, recipe, settings or {})
    with progress(f"training {run.algorithm}") as report:

        def watch(local: dict[str, Any], _: object) -> bool:
            report(local["self"].num_timesteps, run.steps)
            return True

        keywords |= {"steps": steps, "recipe": recipe, "callback": watch}
        return train(algorithm, instance, seed, **keywords, **(settings or {}))


def train(
    algorithm: Annotated[str, Argument(help="ppo or dqn.")],
    source: options.InstanceName,
    out: Annotated[
        Path | None, Option(help="The agent's folder; by default runs/ALGORITHM-INSTANCE-seedN.")
    ] = None,
    seed: options.Seed = 0,
    steps: options.Steps = None,
    recipe: options.Recipe = "tuned",
    overrides: options.Overrides = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the checkpoint in --out.")] = False,
    overwrite: options.Overwrite = False,
    tensorboard: Annotated[bool, Option("--tensorboard", help="Log to TensorBoard too.")] = False,
    trace: _traffic.Trace = None,
    workload: _traffic.WorkloadFile = None,
    load: _traffic.Load = None,
    train_share: _traffic.TrainShare = 0.7,
    time_column: _traffic.TimeColumn = None,
    time_unit: _traffic.TimeUnit = None,
    day_first: _traffic.DayFirst = None,
    as_json: options.Json = False,
) -> None:
    """Train an agent, save it, and score it."""
    reading = {"time_column": time_column, "time_unit": time_unit, "day_first": day_first}
    traffic = _traffic.choose_traffic(
        load_instance(source), trace, workload, load, train_share, **reading
    )
    instance = traffic.instance
    out = out or Path("runs", f"{file_name(algorithm)}-{file_name(str(instance.name))}-seed{seed}")
    keywords: dict[str, Any] = {
        "out": out,
        "resume": resume,
        "overwrite": overwrite,
        "tensorboard": tensorboard,
    }
    keywords["workload"] = traffic.training
    try:
        model = train_with_progress(
            algorithm, instance, seed, steps, recipe, options.settings(overrides), **keywords
        )
    except KeyboardInterrupt:
        note(f"Stopped. The same command with --resume goes on from {out}.")
        raise
    about = {"algorithm": algorithm.lower(), "instance": instance.name, "seed": seed}
    about |= {"steps": model.num_timesteps, "out": str(out)}
    figures, sentence = _score(traffic, model)
    if as_json:
        print_json(about | figures)
    else:
        say(f"{algorithm} on {instance.name}: {model.num_timesteps:,} steps, saved in {out}")
        say(sentence)


def _score(traffic: _traffic.Traffic, model: Any) -> tuple[dict[str, Any], str]:
    instance, scoring = traffic.instance, traffic.scoring
    figures: dict[str, Any] = dict.fromkeys(("profit", "gap_percent", "method", "ci95"))
    if scoring is None and is_solvable(instance):
        exact = evaluate(instance, model)
        figures.update(profit=exact.profit, gap_percent=exact.gap_percent, method="exact", ci95=0.0)
        return figures, "profit {profit:.6f} per job, {gap_percent:.4f}% below the optimum".format(
            **figures
        )
    if scoring is not None and scoring.rows is not None and len(scoring.rows) < 2:
        return figures, "No part of the log is left to score it on."
    found = simulate(instance, model, 200_000, workload=scoring)
    figures.update(profit=found.profit, method="simulated", ci95=found.ci95)
    sentence = f"profit {found.profit:.5f} ± {found.ci95:.5f} per job, simulated."
    return figures, f"{sentence} {traffic.describe() or ''}".rstrip()
