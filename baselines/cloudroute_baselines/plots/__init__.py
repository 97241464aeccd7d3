"""Figures of the model, of policies and of results.

Each function in `__all__` is public. It returns a matplotlib `Figure`, and needs no screen.
"""

from .canvas import save_figure
from .maps import plot_policy, plot_regret
from .model import plot_demand, plot_indices, plot_loss, plot_split
from .results import plot_gaps, plot_learning_curves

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
