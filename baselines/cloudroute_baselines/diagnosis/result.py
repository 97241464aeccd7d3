"""What `diagnose` returns, and its tables."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from cloudroute_baselines.agent import Policy
from cloudroute_env.model.instance import Instance
from cloudroute_env.support import (
    Floats,
    PathLike,
    check_page,
    printable,
    task,
    write_atomically,
    write_table,
)

from .critic import CriticCheck
from .findings import LABELS, percent

Cells = tuple[list[str], list[list[str]]]

_CRITIC_ROWS = {
    "bias": "bias",
    "error": "error without the bias",
    "action_gap": "gap between the two best actions",
    "gap_error": "error in that gap",
    "overestimation": "overestimation",
    "horizon": "jobs whose rewards the values add up",
    "reward_weight": "weight of an action's own reward",
}


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """What `diagnose` found. Printing it gives the findings and the tables.

    Attributes:
        instance: The instance.
        gap_percent: The agent's gap, as `evaluate` gives it.
        causes: The points of that gap for "discount", "exploration", "common_states" and
            "rare_states". One is negative where the agent gains by it.
        findings: Sentences on what is wrong and what to try, from the most important down. Each key
            is "nothing", a cause, or a reason for wrong actions: "coverage", "time_limit",
            "target_network", "short_horizon", "overestimation" or "reward_timing".
        sampling_gap_percent: A model's gap while it explores, if it was diagnosed without that.
        coverage: The share of the best policy's jobs that find a state which training often met.
        critic: A `CriticCheck`, or None.
        discount: The agent's discount per job, or None.
        reward: The reward that it learned from.
        notes: What was estimated, taken for granted or left out.
    """

    instance: Instance
    gap_percent: float
    causes: dict[str, float]
    findings: dict[str, str]
    sampling_gap_percent: float | None
    coverage: float
    critic: CriticCheck | None
    discount: float | None
    reward: str
    notes: list[str]
    _policy: Policy = field(repr=False)  # As it was, since a model may go on learning.
    _visits: Floats = field(repr=False)

    def _tables(self) -> Iterator[Cells]:
        rows = [[LABELS[name], percent(points)] for name, points in self.causes.items()]
        rows.append(["the whole gap", percent(self.gap_percent)])
        if self.sampling_gap_percent is not None:
            rows.append(["the gap while it explores", percent(self.sampling_gap_percent)])
        yield ["cause", "gap %"], rows
        if self.critic:
            figures = {label: getattr(self.critic, name) for name, label in _CRITIC_ROWS.items()}
            rows = [
                [label, f"{x:,.0f}" if abs(x) >= 100 else f"{x:.3g}"]
                for label, x in figures.items()
                if x is not None
            ]
            yield [f"its {self.critic.kind}", "mean"], rows

    def __repr__(self) -> str:
        text = io.StringIO()
        print(*self.findings.values(), sep="\n", file=text)
        for cells in self._tables():
            print(file=text)
            write_table(text, *cells)
        return text.getvalue() + "".join(f"\n{printable(note)}" for note in self.notes)

    def to_dict(self) -> dict[str, Any]:
        """Return what `cloudroute diagnose --json` prints."""
        public = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        critic = self.critic and {
            name: getattr(self.critic, name) for name in ("kind", *_CRITIC_ROWS)
        }
        return public | {"instance": self.instance.name, "critic": critic}

    def save_html(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the report: one HTML file with the findings, the tables and the maps.

        Args:
            path: The file to write.
            overwrite: Whether an existing file may be replaced.
        """
        from .report import report  # Only here, as matplotlib is slow to load.

        check_page(Path(path), overwrite)
        with task("drawing the report"):
            page = report(
                self._policy,
                self._visits,
                self.critic,
                findings=self.findings.values(),
                tables=list(self._tables()),
                notes=self.notes,
            )
        write_atomically(Path(path), page, overwrite=overwrite)
