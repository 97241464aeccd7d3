"""`cloudroute compare`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import cloudroute_baselines as baselines
from cloudroute_baselines.comparison import tables
from cloudroute_baselines.evaluation import UPPER_BOUND, method_for
from cloudroute_cli.terminal import note, options, print_json, print_table, reads_a_log, say
from cloudroute_env.model import headline, is_plain
from cloudroute_env.support import check_page, require_apart

from ._export_advice import how_to_export


@reads_a_log
def compare(
    source: options.InstanceName,
    policies: Annotated[
        str | None,
        Option(
            help="Separated by commas; by default optimal,bs,io,pi,rb,residual,ppo,dqn. "
            "With classes or regimes, lagrangian,mean-field replace rb,residual. "
            "With all, also the seven rules that routers ship, such as least-request and jsq."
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
        say(headline(result.instance))
        for number, cells in enumerate(tables(result)):
            if number:
                say()
            print_table(*cells)
        for line in result.notes:
            say(line)
        method = method_for(result._policy_set.traffic.scoring)
        if method.gap_to == UPPER_BOUND or (trace and method.gap_to is None):
            say(f"The policies are simulated, because {method.reason}.")
        if trace and method.gap_to is None and _has_durations(result):
            say("With --no-durations, the sizes are exponential and not the log's own.")
        if within is None and result.instance._units and not result.instance.regimes:
            say('Add --within "20 s" to see the waits, and how many jobs start within that time.')
        if not policies:
            say("Add --policies all to compare round robin and the other common rules too.")
        if not result.agents and not policies:
            is_fleet = is_plain(result.instance) and method.gap_to == UPPER_BOUND
            option = "--agent ppo/fleet" if is_fleet else "--train ppo,dqn"
            say(f"Add {option} to compare learned policies too.")
        jobs_from = {"trace": trace, "workload": workload} | reading
        for line in ["", *result.conclusion, *how_to_export(result, source, load, jobs_from)]:
            say(line)
    if html:  # After the table, so that a file which cannot be written does not cost the results.
        result.save_html(html, overwrite=overwrite)
        note(f"Wrote {html}")


def _has_durations(result: baselines.Comparison) -> bool:
    workload = result._policy_set.traffic.scoring.workload
    return workload is not None and workload.sizes.kind == "log"
