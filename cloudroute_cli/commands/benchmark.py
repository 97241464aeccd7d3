"""`cloudroute benchmark`, and `cloudroute scorecard`, which shows its results again."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from cloudroute_baselines.evaluation.method import UPPER_BOUND
from cloudroute_baselines.policies.catalogue import policy_label
from cloudroute_cli.terminal import options
from cloudroute_cli.terminal.output import print_json, print_table, report_failures, say
from cloudroute_env.support import check_output, checks

if TYPE_CHECKING:
    from cloudroute_training import Scorecard


def _seeds(text: str) -> int | list[int]:
    numbers = options.listed(text)
    if not numbers or not all(number.isdecimal() for number in numbers):
        raise ValueError(f"seeds must be a count or a list of whole numbers, not {text!r}")
    return list(map(int, numbers)) if "," in text else int(text)


def benchmark(
    out: Annotated[
        Path | None,
        Option(
            help="The folder for results, which is resumed; by default "
            "runs/TRACK, or runs/benchmark for the standard track."
        ),
    ] = None,
    track: Annotated[
        str, Option(help="unseen, transfer, standard, online, stale or offline.")
    ] = "standard",
    agents: Annotated[
        list[str] | None,
        Option(
            "--agents",
            "--agent",
            help="Your own as module:function or file.py:function, or our entries by name, such "
            "as ppo. By default all our entries run.",
        ),
    ] = None,
    instances: Annotated[
        str | None,
        Option(
            "--instances",
            "--suite",
            help="Others than the track's own: names, files or suites, separated by commas. The "
            "suites are paper and scenarios, and where there are draws each family.",
        ),
    ] = None,
    seeds: Annotated[
        str | None,
        Option(help="How many, from 0 up, or a list such as 3,7; by default 5, or 1 on draws."),
    ] = None,
    quick: Annotated[
        bool, Option("--quick", help="Of the draws, take 5 a family, not 25.")
    ] = False,
    first: Annotated[
        int, Option(min=0, help="Start the draws at this number; tune from 1000 up.")
    ] = 0,
    division: Annotated[
        str | None, Option(help="On the unseen track: model-free, default or informed.")
    ] = None,
    informed: Annotated[bool, Option("--informed", help="Short for --division informed.")] = False,
    pretrained: Annotated[
        bool, Option("--pretrained", help="Mark your agents as trained on other problems.")
    ] = False,
    labels: Annotated[
        bool,
        Option("--labels", help="On the transfer track, mark your agents as taught by the oracle."),
    ] = False,
    time_limit: Annotated[
        str | None, Option(metavar="TIME", help='Fail a run that takes longer, such as "2 min".')
    ] = None,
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
    from cloudroute_training.benchmark.arguments import chosen_track
    from cloudroute_training.benchmark.protocol.folder import (
        RESULTS_FILE,
        SCORECARD_PAGE,
        TrackFolder,
    )
    from cloudroute_training.benchmark.public import summarise_and_draw
    from cloudroute_training.benchmark.run import run_all
    from cloudroute_training.benchmark.scorecard.scorecard import Scorecard, make_scorecard
    from cloudroute_training.benchmark.tracks import TRACKS

    chosen = None if seeds is None else _seeds(seeds)
    kind = TRACKS[track := checks.choice("track", track, TRACKS)].folder.kind
    usual = track if kind == TrackFolder.kind else kind
    own: dict[str, Any] = {"refresh": options.listed(refresh), "quick": quick, "first": first}
    own |= {"division": division, "informed": informed, "pretrained": pretrained}
    own |= {"recipe": recipe != "tuned" and recipe, "settings": options.settings(overrides)}
    own |= {"labels": labels, "time-limit": time_limit}
    entered = chosen_track(track, steps, own)[2].get("division", "default")
    usual += ("" if entered == "default" else f"-{entered}") + (f"-from-{first}" if first else "")
    out = out or Path("runs", usual)
    found = run_all(
        track,
        out,
        options.listed(",".join(agents or ["all"])),
        options.listed(instances) or None,
        chosen,
        steps,
        own,
        workers,
        scheduler,
    )
    result = (
        summarise_and_draw(out, *found)
        if track == "standard"
        else make_scorecard({track: found[1]})
    )
    report_failures(result.failures)
    if isinstance(result, Scorecard):
        _show_scorecard(result, as_json, f"The results and {SCORECARD_PAGE} are in {out}")
    elif as_json:
        summary = {"agents": result.summary(), "baselines": result.baselines}
        print_json(summary | {"results": str(out / RESULTS_FILE), "failures": result.failures})
    else:
        for agent, summary in result.summary().items():
            failed = {each["seed"] for each in result.failures if each["agent"] == agent}
            _print(agent, summary, result.baselines, failed)
        has_curves = any(each["curve"] for each in result.runs)
        say(f"Results{', learning curves and agents' if has_curves else ''} are in {out}")
    if result.failures:
        raise typer.Exit(1)


def _gap(part: dict[str, Any], seed: int) -> str:
    if seed not in part["gaps"]:
        return "failed"
    margin = f" ± {part['estimated'][seed]:.4f}" if seed in part["estimated"] else ""
    return f"{part['gaps'][seed]:.4f}{margin}"


def _print(
    agent: str, summary: dict[str, Any], baselines: dict[str, dict[str, float]], failed: set[int]
) -> None:
    seeds = sorted(failed.union(*(part["gaps"] for part in summary["instances"].values())))
    if fleets := [n for n, part in summary["instances"].items() if part["gap_to"] == UPPER_BOUND]:
        say(f"{agent}: gap, %; a gap with ± (95%) is not exact")
        say(f"Gaps on {', '.join(fleets)} are simulated, and to an upper bound: each is a limit.")
    elif any(part["estimated"] for part in summary["instances"].values()):
        say(f"{agent}: gap to the optimum, %; a gap with ± (95%) is estimated from regret")
    else:
        say(f"{agent}: exact gap to the optimum, %")
    others = list(dict.fromkeys(name for each in summary["instances"] for name in baselines[each]))
    to_beat = [name for name in others if f"beats_{name}" in summary]
    labels, every = list(map(policy_label, to_beat)), "both" if len(to_beat) == 2 else "all"

    def row(name: str, part: dict[str, Any]) -> list[str]:
        known = baselines[name]
        gaps = [f"{known[r]:.4f}" if r in known else "" for r in (*to_beat, *others)]
        gaps.insert(len(to_beat), f"{part['beats_both']:.0%}")
        middle = (f"{part[key]:.4f}" for key in ("median", "worst"))
        return [name, *(_gap(part, seed) for seed in seeds), *middle, *gaps]

    others, runs = [name for name in others if name not in to_beat], [f"seed {n}" for n in seeds]
    header = ["instance", *runs, "median", "worst", *labels, f"beat {every}", *others]
    print_table(header, itertools.starmap(row, summary["instances"].items()))
    low, high = summary["iqm_ci95"]
    say(
        f"interquartile mean {summary['iqm']:.4f} (95% interval {low:.4f} to {high:.4f}), "
        f"median {summary['median']:.4f}, worst {summary['worst']:.4f}"
    )
    shares = zip([*labels, every], [*to_beat, "both"], strict=True)
    say("runs that beat " + ", ".join(f"{a}: {summary[f'beats_{b}']:.0%}" for a, b in shares))
    if summary["failed"]:
        say(f"runs that failed, and count as the random policy: {summary['failed']}")
    say()


def scorecard(
    folders: Annotated[
        list[Path] | None,
        Argument(
            help="Folders of `cloudroute benchmark`. Without any, only the entries are shown."
        ),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Also write it as .html, .pdf, .tex or .csv.")
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Put your agents beside the entries, on each track that they ran."""
    if out:
        check_output(out, overwrite)
    from cloudroute_training import load_scorecard

    card = load_scorecard(*folders or ())
    if out:
        card.save(out, overwrite=overwrite)
    advice = "Add --out FILE for figures and tables in HTML, PDF, LaTeX or CSV."
    _show_scorecard(card, as_json, f"Wrote {out}" if out else advice)


def _show_scorecard(card: "Scorecard", as_json: bool, closing: str) -> None:
    if as_json:
        print_json(card.to_dict())
        return
    for line in str(card).splitlines():
        say(line.rstrip())
    say()
    if card.tables:
        say(
            "A problem's figures are medians over the seeds, with an interval for each in brackets."
        )
    say(closing)
