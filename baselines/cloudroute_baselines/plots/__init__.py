"""Figures. Each function returns a matplotlib `Figure`, and needs no screen."""

from ._canvas import save_figure
from ._maps import plot_policy, plot_regret
from ._model import plot_demand, plot_indices, plot_loss, plot_split
from ._results import plot_gaps, plot_learning_curves

__all__ = [
    "plot_demand",
    "plot_gaps",
    "plot_indices",
    "plot_learning_curves",
    "plot_loss",
    "plot_policy",
    "plot_regret",
    "plot_split",
    "save_figure",
]
