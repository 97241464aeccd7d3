"""`cloudroute train`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cloudroute_baselines.comparison import Score, Traffic, choose_traffic, score_briefly
from cloudroute_cli.terminal import note, options, print_json, progress, say
from cloudroute_env.model import load_instance
from cloudroute_env.support import file_name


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
    trace: options.Trace = None,
    workload: options.WorkloadFile = None,
    load: options.Load = None,
    train_share: options.TrainShare = 0.7,
    time_column: options.TimeColumn = None,
    time_unit: options.TimeUnit = None,
    day_first: options.DayFirst = None,
    as_json: options.Json = False,
) -> None:
    """Train an agent, save it, and score it."""
    reading = {"time_column": time_column, "time_unit": time_unit, "day_first": day_first}
    traffic = choose_traffic(load_instance(source), trace, workload, load, train_share, **reading)
    instance = traffic.instance
    out = out or Path("runs", f"{file_name(algorithm)}-{file_name(str(instance.name))}-seed{seed}")
    settings = options.settings(overrides)
    keywords = {"out": out, "resume": resume, "overwrite": overwrite, "tensorboard": tensorboard}
    from cloudroute_training.runs import train_with_progress  # Only here, as torch is slow to load.

    try:
        with progress(f"training {algorithm.lower()}") as report:
            model = train_with_progress(
                algorithm, traffic, seed, steps, report, recipe, settings, **keywords
            )
    except KeyboardInterrupt:
        note(f"Stopped. The same command with --resume goes on from {out}.")
        raise
    score = score_briefly(traffic, model)
    if as_json:
        about = {"algorithm": algorithm.lower(), "instance": instance.name, "seed": seed}
        about |= {"steps": model.num_timesteps, "out": str(out)}
        keys = ("profit", "gap_percent", "method", "ci95")
        print_json(about | {key: None if score is None else score[key] for key in keys})
    else:
        say(f"{algorithm} on {instance.name}: {model.num_timesteps:,} steps, saved in {out}")
        say(_sentence(score, traffic))


def _sentence(score: Score | None, traffic: Traffic) -> str:
    if score is None:
        return "No part of the log is left to score it on."
    if score.method == "exact":
        return f"profit {score.profit:.6f} per job, {score.gap_percent:.4f}% below the optimum"
    sentence = f"profit {score.profit:.5f} ± {score.ci95:.5f} per job, simulated."
    return f"{sentence} {traffic.describe() or ''}".rstrip()
