"""`cloudroute compare`"""

import shlex
import sys
from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import cloudroute_baselines as baselines
from cloudroute_baselines.comparison.result import Comparison
from cloudroute_baselines.comparison.simple_rules import BASELINE, SimpleRule
from cloudroute_baselines.evaluation.adapter.on_estimate import ON_ESTIMATE
from cloudroute_baselines.evaluation.method import UPPER_BOUND, method_for
from cloudroute_baselines.export.reading import is_exported
from cloudroute_baselines.policies.catalogue import POLICIES
from cloudroute_baselines.policies.common_rules import RoundRobin, TwoChoices, WeightedDraw
from cloudroute_baselines.policies.connection_rules import LeastConn
from cloudroute_cli.terminal import options
from cloudroute_cli.terminal.options import reads_a_log
from cloudroute_cli.terminal.output import note, print_json, say
from cloudroute_env.model.instance import is_plain
from cloudroute_env.support import as_flags, check_page, file_name, require_apart


@reads_a_log
def compare(
    source: options.InstanceName,
    policies: Annotated[
        str | None,
        Option(
            help="Separated by commas; by default optimal,bs,io,pi,rb,residual,generalist,ppo,dqn. "
            "With classes or regimes, lagrangian,mean-field replace rb,residual. "
            "With all, also the rules that routers ship, such as nginx-least-conn and jsq."
        ),
    ] = None,
    train: Annotated[str | None, Option(help="First train these: ppo, dqn or ppo,dqn.")] = None,
    agents: Annotated[
        list[str] | None,
        Option("--agent", metavar="PATH", help="Add a saved or exported agent; may be repeated."),
    ] = None,
    steps: options.Steps = None,
    seed: options.Seed = 0,
    out: Annotated[Path | None, Option(help="Keep the agents of --train in this folder.")] = None,
    ties: options.Ties = "share",
    jobs: Annotated[int | None, Option(min=1, help="Simulate, and with this many jobs.")] = None,
    trace: options.Trace = None,
    workload: options.WorkloadFile = None,
    load: options.Load = None,
    train_share: Annotated[
        float | None,
        Option(
            min=0,
            max=1,
            help="The earlier share of a log, which is not scored; by default 0.7 if an agent "
            "learns on it, and otherwise 0.",
        ),
    ] = None,
    refresh: options.Refresh = None,
    within: Annotated[
        str | None, Option(metavar="TIME", help="Show the waits, and who starts within this time.")
    ] = None,
    *,
    reading: dict[str, Any],
    html: Annotated[Path | None, Option(metavar="FILE", help="Also write a report.")] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Show each policy's and agent's profit, and its gap to the optimum."""
    if html:
        check_page(html, overwrite)
        require_apart(html, [out / name.lower() for name in options.listed(train)] if out else [])
    result = baselines.compare(
        source,
        options.listed(policies) or None,
        agents=agents or (),
        train=train or (),
        steps=steps,
        seed=seed,
        out=out,
        ties=ties,
        jobs=jobs,
        trace=trace,
        workload=workload,
        load=load,
        train_share=train_share,
        refresh=refresh,
        within=within,
        overwrite=overwrite,
        **reading,
    )
    if as_json:
        print_json(result.to_dict())
    else:
        result._write_tables(sys.stdout)
        method = method_for(result._policy_set.traffic.scoring)
        if method.gap_to == UPPER_BOUND or (trace and method.gap_to is None):
            say(f"The policies are simulated, because {method.reason}.")
        if trace and method.gap_to is None and _has_durations(result):
            say("With --no-durations, the sizes are exponential and not the log's own.")
        if within is None and result.instance._units and not result.instance.regimes:
            say('Add --within "20 s" to see the waits, and how many jobs start within that time.')
        if not policies or result.yardstick is None:
            say("Add --policies all to compare round robin and the other common rules too.")
        if not result.agents and not policies:
            is_fleet = is_plain(result.instance) and method.gap_to == UPPER_BOUND
            option = "--agent ppo/fleet" if is_fleet else "--train ppo,dqn"
            say(f"Add {option} to compare learned policies too.")
        jobs_from = {"trace": trace, "workload": workload} | reading
        export = how_to_export(result, source, load, jobs_from)
        for line in ["", *result.conclusion, *result._what_to_type(), *export]:
            say(line)
    if html:  # After the table, so that a file which cannot be written does not cost the results.
        result.save_html(html, overwrite=overwrite)
        note(f"Wrote {html}")


def _has_durations(result: baselines.Comparison) -> bool:
    workload = result._policy_set.traffic.scoring.workload
    return workload is not None and workload.sizes.kind == "log"


def how_to_export(
    result: Comparison, source: str, load: float | None, jobs: Mapping[str, Any]
) -> Iterator[str]:
    """Lines that end with the command, which gives the very policy that was scored.

    `source` names the instance, and `jobs` has the options that named a log or a workload.
    """
    policy_set, name = result._policy_set, result.best.name
    it = "it" if result._lead and name == result._lead.name else name  # If it was named last.
    policy = policy_set.exports.get(name, BASELINE if name == BASELINE else None)
    simple = result.yardstick
    if simple and name not in policy_set.agents and simple.rule != SimpleRule(BASELINE):
        yield "A simple rule needs no export."
    elif isinstance(
        policy_set.agents.get(name), RoundRobin | TwoChoices | WeightedDraw | LeastConn
    ):
        yield f"{name} is no table and cannot be exported, but common routers have it built in."
    elif policy is None:
        yield f"To export {it}, run this again with --out FOLDER, which keeps the agent."
    elif is_exported(policy):
        yield f"{name} is already exported, as {policy}."
    else:
        has_more_room = (
            policy_set.instance.capacities != policy_set.traffic.training.instance.capacities
        )
        ties = None if policy_set.ties == "share" else policy_set.ties
        is_table = policy in POLICIES or policy.endswith(ON_ESTIMATE)
        out = _unused_file(name, ".json" if is_table else ".onnx")
        options = {"load": load, **(jobs if has_more_room else {}), "ties": ties}
        options |= {"refresh": policy_set.traffic.scoring.refresh, "out": out}
        words = f"{shlex.join([policy, source])} {as_flags(options)}"
        yield f"To export {it}: cloudroute export {words}"


def _unused_file(name: str, ending: str) -> str:
    stem = file_name(Path(name).name).strip("_-") or "policy"
    names = (f"{stem}{f'-{n}' if n > 1 else ''}{ending}" for n in count(1))
    return next(name for name in names if name != "agent.json" and not Path(name).exists())
