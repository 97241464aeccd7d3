"""The result of `compare`, and the forms in which it can be shown and taken away."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from cloudroute_baselines.evaluation.method import OPTIMUM
from cloudroute_baselines.pages import render
from cloudroute_baselines.selection.policy_set import PolicySet
from cloudroute_env.model.instance import Instance
from cloudroute_env.model.states import headline
from cloudroute_env.support import (
    PathLike,
    Progress,
    check_page,
    checks,
    no_progress,
    printable,
    set_renamed_state,
    task,
    write_atomically,
    write_table,
)

from .conclusion import Best, find_best, sentences
from .scores import Score, Scores, tables
from .simple_rules import SimpleRule

if TYPE_CHECKING:
    import pandas
    import polars

_MOST_LINES = 20


@dataclass(frozen=True, repr=False)
class Comparison(Scores):
    """What `compare` found. It prints as a table, and `result["pi"]` is the row of that name.

    Attributes:
        policies: A `Score` for each policy, with the keys that `cloudroute compare --json` has.
        gap_to: What the gaps are measured against: "optimum", "upper bound", None, with stale
            counts "fresh optimum", or on a log "foresight optimum".
        reference: The profit of that optimum or upper bound.
        jobs: How many jobs each policy was simulated on, or None if none was simulated.
        instance: The instance, at the load that was asked for.
        agents: Where each shipped, saved or newly trained agent came from, by the name of its row.
        notes: The sentences under the table, which say how to read it.
        best: The `name` of the best policy, its `gain` in profit per job over `least-request`,
            half the width of the 95% interval for that as `gain_ci95`, whether the gain
            `is_beyond_noise`, and the rows that it is `tied_with`.
        yardstick: The best of the rules that routers ship. It has a `name`, a `limit` on the jobs
            that wait at each node or None, and a `profit`. `gain` and `gain_ci95` are those of the
            best row over it. It `is_as_good` if that is within the noise, or under 0.1% of the
            mean price. It is None if the search was left out; see `compare`.
        router: The best of those that can be typed into nginx or HAProxy, which is its `product`.
            It has a `name`, a `limit`, a `profit` and the `lines` to type. It is None without the
            search, on stale counts, and if nodes are closed to a class or change their speed. Both
            rules have a row in the printed table.
        conclusion: The same in sentences.

    Examples:
        >>> from cloudroute_baselines import compare
        >>> result = compare("tiny", ["pi", "rb"])
        >>> result["pi"].profit > result["rb"].profit
        True
        >>> result.to_polars()["name"].to_list()
        ['pi', 'rb']
    """

    instance: Instance
    agents: dict[str, str]
    notes: list[str]
    _policy_set: PolicySet = field(compare=False)

    __setstate__ = set_renamed_state

    @property
    def best(self) -> Best:
        assert self._lead is not None
        return find_best(self.policies, self._lead, self._unit)

    @property
    def conclusion(self) -> list[str]:
        assert self._lead is not None
        best = self.best
        is_optimum = self.gap_to == OPTIMUM and self._policy_set.kinds.get(best.name) == "optimal"
        others = [score for score in self.policies if is_optimum and score.name != best.name]
        said = list(sentences(best, self._lead, self.yardstick, self._unit, others))
        is_limited = self.yardstick is not None and self.yardstick.limit is not None
        if is_limited and self._policy_set.traffic.scoring.refresh is not None:
            said.append("The simple rule's limit is kept by each node, which knows its true count.")
        return said

    def _what_to_type(self) -> list[str]:
        if (router := self.router) is None:
            return []
        lines, hidden = router.lines, len(router.lines) - _MOST_LINES
        if hidden > 1:
            more = f"    # {hidden:,} more servers, which --json lists under router"
            lines = [*lines[: _MOST_LINES - 2], more, *lines[-2:]]
        rule = SimpleRule(router.name, router.limit)
        return [f"To run {rule}, type this in {router.product}:", *lines]

    def __getitem__(self, name: str) -> Score:
        rows = {score.name: score for score in self.policies}
        if name not in rows:
            raise KeyError(f"there is no row {name!r}; {checks.hint(name, rows)}")
        return rows[name]

    def __iter__(self) -> Iterator[Score]:
        return iter(self.policies)

    def _write_tables(self, file: IO[str]) -> None:
        print(printable(headline(self.instance)), file=file)
        for number, cells in enumerate(tables(self)):
            file.write("\n" if number else "")
            write_table(file, *cells)
        print(*map(printable, self.notes), sep="\n", file=file)

    def __repr__(self) -> str:
        self._write_tables(text := io.StringIO())
        return text.getvalue() + "\n".join(map(printable, self.conclusion + self._what_to_type()))

    def _repr_html_(self) -> str:
        parts = {
            "tables": tables(self),
            "lines": self.notes + self.conclusion,
            "to_type": self._what_to_type(),
        }
        return render(__package__, "notebook.html", headline=headline(self.instance), **parts)

    def to_dict(self) -> dict[str, Any]:
        """Return what `cloudroute compare --json` prints."""
        return {
            "instance": self.instance.name,
            "policies": [dict(score) for score in self.policies],
            "gap_to": self.gap_to,
            "reference": self.reference,
            "jobs": self.jobs,
            "agents": dict(self.agents),
            "best": self.best._asdict(),
            "yardstick": self.yardstick and self.yardstick._asdict(),
            "router": self.router and self.router._asdict(),
            "notes": self.notes,
        }

    def to_polars(self) -> "polars.DataFrame":
        """Return a polars data frame with a row for each policy."""
        import polars

        keys = [key for key in self.policies[0] if key not in ("classes", "wrappers")]
        types = {key: str if key in ("name", "method") else float for key in keys}
        rows = [[score[key] for key in types] for score in self.policies]
        return polars.DataFrame(rows, schema=types, orient="row")

    def to_pandas(self) -> "pandas.DataFrame":
        """Return a pandas data frame with a row for each policy. It needs pandas installed."""
        import pandas

        return pandas.DataFrame({column.name: column.to_numpy() for column in self.to_polars()})

    def save_html(
        self, path: PathLike, *, overwrite: bool = False, progress: Progress = no_progress
    ) -> None:
        """Write the report: one HTML file with the conclusion, the table, the curves and the maps.

        Args:
            path: The file to write.
            overwrite: Whether an existing file may be replaced.
            progress: A function that is told how many maps are drawn, out of how many.
        """
        from .report import report  # Only here, as matplotlib is slow to load.

        check_page(Path(path), overwrite)
        with task("drawing the report", also=progress) as told:
            page = report(self._policy_set, self, told)
        write_atomically(Path(path), page, overwrite=overwrite)
