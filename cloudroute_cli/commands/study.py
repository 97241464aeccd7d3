"""`cloudroute study`"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from cloudroute_baselines.study.grid import (
    PUBLISHED_GAPS,
    PUBLISHED_IMPROVEMENTS,
    StudyGrid,
    load_grid,
)
from cloudroute_baselines.study.study import STUDY_POLICIES, STUDY_RESULTS, Summary, run_study
from cloudroute_cli.terminal import options
from cloudroute_cli.terminal.output import print_json, print_table, report_failures, say


def study(
    out: Annotated[Path, Option(help="The folder for results.csv. A study there is resumed.")],
    grid: Annotated[Path | None, Option(help="A grid file; by default the paper's grid.")] = None,
    policies: Annotated[str, Option(help="Separated by commas.")] = ",".join(STUDY_POLICIES),
    ties: options.Ties = "share",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Value the policies exactly over a grid of instances, as the paper does."""
    result = run_study(
        out,
        grid,
        policies=options.listed(policies),
        ties=ties,
        workers=workers,
        scheduler=scheduler,
    )
    count = len(result.columns["optimal"])
    report_failures(result.failures)
    if as_json:
        tables = {"gaps": _named(result.gaps()), "improvements": _named(result.improvements())}
        about = {
            "results": str(out / STUDY_RESULTS),
            "instances": count,
            "failures": result.failures,
        }
        print_json(about | tables)
    else:
        layout = load_grid(grid)
        as_published = layout == StudyGrid(layout.deadline)
        _print("Gap to the optimum, %", result.gaps(), PUBLISHED_GAPS if as_published else {})
        published = PUBLISHED_IMPROVEMENTS if as_published else {}
        _print("Improvement of PI over each policy, %", result.improvements(), published)
        say(f"{count:,} instances in {out / STUDY_RESULTS}")
    if result.failures:
        raise typer.Exit(1)


def _named(summary: Summary) -> dict[str, dict[str, dict[str, float]]]:
    return {
        deadline: {
            name: dict(zip(("min", "mean", "max"), row, strict=True)) for name, row in rows.items()
        }
        for deadline, rows in summary.items()
    }


def _print(caption: str, summary: Summary, published: Summary) -> None:
    rows = [
        [
            deadline.upper(),
            name,
            *(f"{figure:z.3f}" for figure in figures),
            *(f"{figure:.2f}" for figure in published.get(deadline, {}).get(name, ())),
        ]
        for deadline, policies in summary.items()
        for name, figures in policies.items()
    ]
    if rows:
        theirs = ["paper min", "paper mean", "paper max"] if published else []
        say(caption)
        print_table(["deadline", "policy", "min", "mean", "max", *theirs], rows, labels=2)
        say()
