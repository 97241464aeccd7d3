"""A comparison in words and cells, the same for the terminal and for the page."""

from cloudroute_baselines._compare import Comparison, Score


def table(result: Comparison) -> tuple[list[str], list[list[str]]]:
    """The header and the rows."""
    rows = [_cells(result, score) for score in result.policies]
    return list(rows[0]), [list(row.values()) for row in rows]


def _cells(result: Comparison, score: Score) -> dict[str, str]:
    cells = {"policy": score.name, "profit": f"{score.profit:.6f}"}
    if result.jobs:
        cells["profit"] = f"{score.profit:.5f} ± {score.ci95:.5f}"
    if score.gap_percent is not None:
        heading = "gap %" if result.gap_to == "optimum" else "gap % at most"
        cells[heading] = f"{score.gap_percent:z.{3 if result.jobs else 4}f}"
    if score.behind_best is not None:
        behind = f"{score.behind_best:.5f} ± {score.behind_best_ci95:.5f}"
        cells["behind the best"] = behind if score.behind_best or score.behind_best_ci95 else "best"
    return cells | {"outsourced": f"{score.outsourced:.2%}", "abandoned": f"{score.abandoned:.2%}"}


def footnotes(result: Comparison, sources: dict[str, str]) -> list[str]:
    if result.jobs is None:
        notes = ["Profits are per job and exact. The gap is the distance below the optimum."]
    else:
        notes = [f"Profits are per job, from the same {result.jobs:,} simulated jobs; ± is 95%."]
    if result.gap_to == "upper bound":
        notes.append(
            f"Gaps are to the upper bound {result.reference:.5f}, so each is an upper limit on "
            "the true gap."
        )
    elif result.gap_to is None:
        notes.append("The oracle does not apply to this traffic, so there is no gap to show.")
    return notes + [f"{name}: {source}" for name, source in sources.items()]
