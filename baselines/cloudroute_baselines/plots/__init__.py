"""Figures of the model, of policies and of results.

Each function in `__all__` is public. It returns a matplotlib `Figure`, and needs no screen.
`MapProjection`, `image` and `tint` are offered only to the HTML report, and `FORMATS` to the
command line.
"""

from ._canvas import FORMATS as FORMATS
from ._canvas import image as image
from ._canvas import save_figure
from ._canvas import tint as tint
from ._maps import MapProjection as MapProjection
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
