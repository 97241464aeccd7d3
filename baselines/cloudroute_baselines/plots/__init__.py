"""Figures of the model, of policies and of results.

Each function in `__all__` is public. It returns a matplotlib `Figure`, and needs no screen.
The other names are offered only to the HTML pages, and `FORMATS` to the command line.
"""

from ._canvas import save_figure
from ._maps import MapProjection as MapProjection
from ._maps import plot_policy, plot_regret
from ._model import plot_demand, plot_indices, plot_loss, plot_split
from ._results import plot_gaps, plot_learning_curves
from ._seeds import plot_curves_over_seeds as plot_curves_over_seeds
from ._seeds import plot_intervals as plot_intervals
from ._seeds import plot_profiles as plot_profiles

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
