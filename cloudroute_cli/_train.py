"""`cloudroute train`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cloudroute_baselines import evaluate
from cloudroute_baselines._compare import is_solvable
from cloudroute_env import Instance, load_instance
from cloudroute_env._text import file_name

from . import _options as options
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
    as_json: options.Json = False,
) -> None:
    """Train an agent, save it, and report its exact gap."""
    instance = load_instance(source)
    out = out or Path("runs", f"{file_name(algorithm)}-{file_name(str(instance.name))}-seed{seed}")
    keywords = {"out": out, "resume": resume, "overwrite": overwrite, "tensorboard": tensorboard}
    try:
        model = train_with_progress(
            algorithm, instance, seed, steps, recipe, options.settings(overrides), **keywords
        )
    except KeyboardInterrupt:
        note(f"Stopped. The same command with --resume goes on from {out}.")
        raise
    score = evaluate(instance, model) if is_solvable(instance) else None
    if as_json:
        about = {"algorithm": algorithm.lower(), "instance": instance.name, "seed": seed}
        figures = {name: getattr(score, name, None) for name in ("profit", "gap_percent")}
        print_json(about | {"steps": model.num_timesteps, "out": str(out)} | figures)
        return
    say(f"{algorithm} on {instance.name}: {model.num_timesteps:,} steps, saved in {out}")
    if score:
        say(
            f"profit {score.profit:.6f} per job, {score.gap_percent:.4f}% below the optimum (exact)"
        )
