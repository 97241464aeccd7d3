"""`cloudroute train`"""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cloudroute_baselines.comparison.methods import BriefScores, score_briefly
from cloudroute_baselines.comparison.scores import Score, money, write_excess
from cloudroute_baselines.selection.learned import DEFAULT_STEPS, training_task
from cloudroute_baselines.selection.traffic import Traffic, choose_traffic
from cloudroute_cli.terminal import options
from cloudroute_cli.terminal.options import reads_a_log
from cloudroute_cli.terminal.output import note, print_json, say
from cloudroute_env.model.files import load_instance
from cloudroute_env.model.instance import context_arrays
from cloudroute_env.support import check_folder, file_name


@reads_a_log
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
    refresh: options.Refresh = None,
    *,
    reading: dict[str, Any],
    as_json: options.Json = False,
) -> None:
    """Train an agent, save it, and score it."""
    traffic = choose_traffic(
        load_instance(source), trace, workload, load, train_share, refresh, **reading
    )
    instance = traffic.training.instance
    out = out or Path("runs", f"{file_name(algorithm)}-{file_name(str(instance.name))}-seed{seed}")
    settings = options.settings(overrides)
    keywords: dict[str, Any] = {"steps": steps, "recipe": recipe, "out": out}
    keywords |= traffic.training.keywords
    keywords |= {"resume": resume, "overwrite": overwrite, "tensorboard": tensorboard}
    check_folder(out)
    with training_task(algorithm.lower(), instance, steps or DEFAULT_STEPS.get(recipe.lower())):
        from cloudroute_training import train as run_training
    try:
        model = run_training(algorithm, seed=seed, **keywords, **settings)
    except KeyboardInterrupt:
        note(f"Stopped. The same command with --resume goes on from {out}.")
        raise
    if not as_json:  # Before the scoring, which can take a while.
        say(f"{algorithm} on {instance.name}: {model.num_timesteps:,} steps, saved in {out}")
    scores = score_briefly(traffic, model)
    if as_json:
        about = {"algorithm": algorithm.lower(), "instance": instance.name, "seed": seed}
        about |= {"steps": model.num_timesteps, "out": str(out)}
        keys = ("profit", "gap_percent", "method", "ci95", "excess_cost_percent")
        figures = {key: scores and scores.agent[key] for key in keys}
        print_json(
            about | figures | {"best_index_policy": scores and dict(scores.best_index_policy)}
        )
    elif scores is None:
        say("No part of the log is left to score it on.")
    else:
        for line in _sentences(scores, traffic):
            say(line)


def _figures(score: Score, unit: float, stale: bool) -> str:
    if score.method == "simulated":
        limit = f", at most {score.gap_percent:.3f}% below the optimum" if stale else ""
        return f"profit {money(unit, score.profit, score.ci95)} per job, simulated{limit}"
    excess = score.excess_cost_percent
    return (
        f"profit {money(unit, score.profit)} per job, {score.gap_percent:.4f}% below the optimum"
        + (
            ""
            if excess is None
            else f", {write_excess(excess)} excess cost".replace("× excess", " times the least")
        )
    )


def _sentences(scores: BriefScores, traffic: Traffic) -> Iterator[str]:
    (agent, baseline), unit = scores, context_arrays(traffic.instance).unit
    stale = traffic.scoring.refresh is not None and agent.gap_percent is not None
    yield _figures(agent, unit, stale)
    yield f"The best index policy is {baseline.name}: {_figures(baseline, unit, stale)}"
    lead = agent.profit - baseline.profit
    noise = agent.behind_best_ci95 or baseline.behind_best_ci95 or 0
    if abs(lead) <= max(noise, 5e-7 * unit):
        yield f"The agent and {baseline.name} cannot be told apart."
    else:
        amount = money(unit, abs(lead)) + (f" ± {money(unit, noise)}" if noise > 0 else "")
        yield f"The agent earns {amount} {'more' if lead > 0 else 'less'} per job."
    yield from traffic.describe()
