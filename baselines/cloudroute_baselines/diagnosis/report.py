"""The maps and the figure of a diagnosis. `templates/diagnosis.html` has the page's words."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cloudroute_baselines.agent import Policy
from cloudroute_baselines.evaluation.adapter.adapter import adapt
from cloudroute_baselines.evaluation.exact import percent_of
from cloudroute_baselines.evaluation.regret import action_regrets
from cloudroute_baselines.oracle.solve import optimal_profit
from cloudroute_baselines.pages import render
from cloudroute_baselines.plots.canvas import panels
from cloudroute_baselines.plots.maps import MapProjection
from cloudroute_env.model.instance import Instance, title
from cloudroute_env.model.labels import context_names, node_name
from cloudroute_env.model.states import contexts_of, count_flags, headline, numbered_states
from cloudroute_env.support import Floats, Ints, palette

from .critic import CriticCheck
from .findings import percent

_WORST = 5
_LEAST_REGRET = 5e-4  # In points of gap. Less would be printed as 0.


def _action(instance: Instance, action: int) -> str:
    return node_name(instance, action - 1, 20) if action else "outsource"


def _rows(plane: MapProjection, visits: Floats, worst: Ints, points: Floats) -> list[list[str]]:
    instance, rows = plane.instance, []
    regrets, names = action_regrets(instance), context_names(instance, 20)
    chances = plane.maps.probabilities.reshape(regrets.shape)
    for rank, (s, state) in enumerate(zip(worst, numbered_states(instance, worst), strict=True), 1):
        jobs = ", ".join(map(str, state[: len(instance.nodes)]))
        costliest = int((chances[s] * regrets[s]).argmax())
        share = "" if chances[s, costliest] > 0.995 else f" ({chances[s, costliest]:.0%})"
        rows.append(
            [
                f"{rank}. ({jobs}) {names[contexts_of(instance, state)] if names else ''}",
                _action(instance, costliest) + share,
                _action(instance, int(regrets[s].argmin())),
                f"{plane.maps.occupancy.flat[s]:.1%}",
                f"{visits[s]:,.0f}",
                percent(points[s]),
            ]
        )
    return rows


def _critic_figure(critic: CriticCheck) -> Figure:
    figure, (ax,) = panels(1, "the critic in each state", size=(3.9, 3.7))
    exact, estimates, weights = critic._points[:, critic._points[2] > critic._points[2, 0] / 1000]
    ax.scatter(
        exact, estimates, 3 + 80 * weights / weights[0], palette.BLUE, alpha=0.6, linewidths=0
    )
    ends = [exact.min(), exact.max()]
    ax.plot(ends, ends, color=palette.INK, linewidth=1, label="no error")
    ax.set(
        xlabel="exact value", ylabel="estimate" if critic.bias is not None else "shifted estimate"
    )
    ax.ticklabel_format(useOffset=False)
    ax.locator_params(nbins=5)
    ax.legend(frameon=False)
    return figure


def report(policy: Policy, visits: Floats, critic: CriticCheck | None, **words: Any) -> str:
    instance = policy.instance
    plane = MapProjection(adapt(instance, policy))
    points = plane.maps.regret.ravel() * percent_of(instance, optimal_profit(instance))
    worst = np.argsort(-points, kind="stable")[:_WORST]
    worst = worst[points[worst] >= _LEAST_REGRET]
    groups = [plane.panels()] if count_flags(instance) else [[panel] for panel in plane.panels()]
    return render(
        __package__,
        "diagnosis.html",
        title=title(instance),
        headline=headline(instance),
        name=policy.name,
        has_flags=count_flags(instance) > 0,
        worst=_rows(plane, visits, worst, points),
        worst_points=percent(points[worst].sum()),
        regret=[
            (
                "The regret in each state",
                plane.draw_regret(policy.name, numbered_states(instance, worst)),
            )
        ],
        actions=[
            ("The agent's actions", plane.draw_actions(policy.name, group)) for group in groups
        ],
        critic=critic,
        critic_figure=critic and [("The critic against the exact values", _critic_figure(critic))],
        **words,
    )
