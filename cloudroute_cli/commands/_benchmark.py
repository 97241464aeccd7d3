"""`cloudroute benchmark`"""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from cloudroute_baselines.comparison import LOADING_SECONDS
from cloudroute_baselines.policies import policy_label
from cloudroute_baselines.scoring import UPPER_BOUND
from cloudroute_cli.terminal import options, print_json, print_table, report_failures, say
from cloudroute_env.support import checks, task

from ._scorecard import show_scorecard


def benchmark(
    out: Annotated[
        Path | None,
        Option(
            help="The folder for results, which is resumed; by default "
            "runs/benchmark, or runs/TRACK."
        ),
    ] = None,
    track: Annotated[str, Option(help="standard, online, stale or offline.")] = "standard",
    agents: Annotated[
        list[str] | None,
        Option(
            "--agents",
            "--agent",
            help="ppo, dqn or module:function; by default ppo,dqn. The other tracks have more "
            "entries, and by default run all of them.",
        ),
    ] = None,
    instances: Annotated[
        str | None,
        Option(
            "--instances",
            "--suite",
            help="Names, files or suites, separated by commas. The suites are paper, which is "
            "the default, and scenarios.",
        ),
    ] = None,
    seeds: Annotated[str, Option(help="How many, from 0 up; or a list such as 3,7.")] = "5",
    steps: Annotated[
        int | None, Option(min=1, help="Steps of training; by default the track's own.")
    ] = None,
    refresh: Annotated[
        str | None,
        Option(metavar="TIMES", help="On the stale track, other times between refreshes."),
    ] = None,
    recipe: options.Recipe = "tuned",
    overrides: options.Overrides = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Train and score agents over instances and seeds."""
    numbers = options.listed(seeds)
    if not numbers or not all(number.isdecimal() for number in numbers):
        raise ValueError(f"seeds must be a count or a list of whole numbers, not {seeds!r}")
    with task("loading the benchmark", LOADING_SECONDS):
        from cloudroute_training.benchmark import run
        from cloudroute_training.benchmark.protocol import RESULTS_FILE, SCORECARD_PAGE, TrackFolder
        from cloudroute_training.benchmark.scorecard import Scorecard
        from cloudroute_training.benchmark.tracks import TRACKS

    kind = TRACKS[track := checks.choice("track", track, TRACKS)].folder.kind
    out = out or Path("runs", track if kind == TrackFolder.kind else kind)
    own = {"refresh": options.listed(refresh), "settings": options.settings(overrides)}
    result = run(
        track,
        out,
        options.listed(",".join(agents or ["all"])),
        options.listed(instances) or None,
        map(int, numbers) if "," in seeds else int(seeds),
        steps,
        {name: v for name, v in (own | {"recipe": recipe != "tuned" and recipe}).items() if v},
        workers,
        scheduler,
    )
    if isinstance(result, Scorecard):
        show_scorecard(result, as_json, f"The results and {SCORECARD_PAGE} are in {out}")
        return
    report_failures(result.failures)
    if as_json:
        found = {"agents": result.summary(), "baselines": result.baselines}
        print_json(found | {"results": str(out / RESULTS_FILE), "failures": result.failures})
    else:
        for agent, summary in result.summary().items():
            _print(agent, summary, result.baselines)
        say(f"Results, learning curves and agents are in {out}")
    if result.failures:
        raise typer.Exit(1)


def _gap(part: dict[str, Any], seed: int) -> str:
    if seed not in part["gaps"]:
        return "failed"
    margin = f" ± {part['estimated'][seed]:.4f}" if seed in part["estimated"] else ""
    return f"{part['gaps'][seed]:.4f}{margin}"


def _print(agent: str, summary: dict[str, Any], baselines: dict[str, dict[str, float]]) -> None:
    seeds = sorted({seed for part in summary["instances"].values() for seed in part["gaps"]})
    if fleets := [n for n, part in summary["instances"].items() if part["gap_to"] == UPPER_BOUND]:
        say(f"{agent}: gap, %; a gap with ± (95%) is not exact")
        say(f"Gaps on {', '.join(fleets)} are simulated, and to an upper bound: each is a limit.")
    elif any(part["estimated"] for part in summary["instances"].values()):
        say(f"{agent}: gap to the optimum, %; a gap with ± (95%) is estimated from regret")
    else:
        say(f"{agent}: exact gap to the optimum, %")
    rivals = list(dict.fromkeys(name for each in summary["instances"] for name in baselines[each]))
    labels = list(map(policy_label, rivals))
    every = "both" if len(rivals) == 2 else "all"
    print_table(
        [
            "instance",
            *(f"seed {seed}" for seed in seeds),
            "median",
            "worst",
            *labels,
            f"beat {every}",
        ],
        (
            [
                name,
                *(_gap(part, seed) for seed in seeds),
                *(f"{part[key]:.4f}" for key in ("median", "worst")),
                *(f"{baselines[name][r]:.4f}" if r in baselines[name] else "" for r in rivals),
                f"{part['beats_both']:.0%}",
            ]
            for name, part in summary["instances"].items()
        ),
    )
    low, high = summary["iqm_ci95"]
    say(
        f"interquartile mean {summary['iqm']:.4f} (95% interval {low:.4f} to {high:.4f}), "
        f"median {summary['median']:.4f}, worst {summary['worst']:.4f}"
    )
    shares = zip([*labels, every], [*rivals, "both"], strict=True)
    say("runs that beat " + ", ".join(f"{a}: {summary[f'beats_{b}']:.0%}" for a, b in shares))
    say()
