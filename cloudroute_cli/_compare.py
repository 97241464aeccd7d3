"""`cloudroute compare`"""

import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from cloudroute_baselines import _compare
from cloudroute_env import _checks, load_instance
from cloudroute_env._storage import refuse_existing, write_atomically

from . import _options as options
from . import _scores, _traffic
from ._lineup import LEARNED, Lineup, shipped_name
from ._output import headline, note, print_json, print_table, progress, say
from ._train import train_with_progress

_HEURISTICS = ("bs", "io", "pi", "rb", "residual")


def compare(
    source: options.InstanceName,
    policies: Annotated[
        str | None,
        Option(help="Separated by commas; by default optimal,bs,io,pi,rb,residual,ppo,dqn."),
    ] = None,
    train: Annotated[str | None, Option(help="First train these: ppo, dqn or ppo,dqn.")] = None,
    agents: Annotated[
        list[str] | None,
        Option("--agent", metavar="PATH", help="Add a saved agent; may be repeated."),
    ] = None,
    steps: options.Steps = None,
    seed: options.Seed = 0,
    out: Annotated[Path | None, Option(help="Keep the agents of --train in this folder.")] = None,
    ties: options.Ties = "share",
    jobs: Annotated[int | None, Option(min=1, help="Simulate, and with this many jobs.")] = None,
    trace: _traffic.Trace = None,
    workload: _traffic.WorkloadFile = None,
    load: _traffic.Load = None,
    train_share: _traffic.TrainShare = 0.7,
    time_column: _traffic.TimeColumn = None,
    time_unit: _traffic.TimeUnit = None,
    day_first: _traffic.DayFirst = None,
    html: Annotated[Path | None, Option(metavar="FILE", help="Also write a report.")] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Show each policy's and agent's profit, and its gap to the optimum."""
    to_train = list(
        dict.fromkeys(_checks.choice("train", n, LEARNED) for n in options.listed(train))
    )
    if html:
        refuse_existing(html, overwrite)
    reading = {"time_column": time_column, "time_unit": time_unit, "day_first": day_first}
    traffic = _traffic.choose_traffic(
        load_instance(source), trace, workload, load, train_share, **reading
    )
    instance = traffic.instance
    lineup = Lineup(instance)
    for name in options.listed(policies) or _usual_policies(traffic):
        if name.lower() not in to_train:
            lineup.add_named(name, ties)
    if to_train:  # A wrong path should not wait for training to end.
        for path in agents or []:
            Lineup(instance).add_saved(path)
    with tempfile.TemporaryDirectory() as scratch:
        for name in to_train:
            folder = (out or Path(scratch)) / name
            model = train_with_progress(
                name,
                instance,
                seed,
                steps,
                out=folder,
                overwrite=overwrite,
                workload=traffic.training,
            )
            lineup.add_saved(folder, f"trained for {model.num_timesteps:,} steps with seed {seed}")
    for path in agents or []:
        lineup.add_saved(path)

    result = _score(lineup, traffic, seed, jobs)
    notes = [*filter(None, [traffic.describe()]), *_scores.footnotes(result, lineup.sources)]
    if as_json:
        print_json({"instance": instance.name, **asdict(result), "agents": lineup.sources})
    else:
        say(headline(instance))
        print_table(*_scores.table(result))
        for line in notes:
            say(line)
        if not lineup.sources and not policies:
            option = "--train ppo,dqn" if _compare.is_solvable(instance) else "--agent ppo/fleet"
            say(f"Add {option} to compare learned policies too.")
    if html:
        from ._report import report

        with progress("drawing") as drawn:
            write_atomically(html, report(lineup, result, notes, drawn), overwrite=overwrite)
        note(f"Wrote {html}")


def _usual_policies(traffic: _traffic.Traffic) -> list[str]:
    instance = traffic.instance
    if traffic.scoring is not None or not _compare.is_solvable(instance):
        return list(_HEURISTICS)
    return ["optimal", *_HEURISTICS, *(name for name in LEARNED if shipped_name(name, instance))]


def _score(
    lineup: Lineup, traffic: _traffic.Traffic, seed: int, jobs: int | None
) -> _compare.Comparison:
    instance, agents = lineup.instance, lineup.agents
    with progress("scoring") as report:
        if traffic.scoring is not None:
            return _compare.compare_on_workload(
                instance, agents, traffic.scoring, seed, jobs, report
            )
        if jobs is None and _compare.is_solvable(instance):
            return _compare.compare_exactly(instance, agents, report)
        return _compare.compare_by_simulation(instance, agents, seed, jobs, report)
