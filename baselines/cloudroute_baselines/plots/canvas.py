"""What all figures share: layout, colours, titles and saving."""

import base64
import io
import math
import textwrap
import warnings
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cloudroute_env.model.instance import Instance
from cloudroute_env.model.labels import node_name
from cloudroute_env.support import PathLike, checks, palette, printable, write_atomically

FORMATS = ("png", "svg", "pdf")
LABELS = {
    "arrival_rate": "arrival rate λ",
    "abandonment_rate": "abandonment rate θ",
    "outsourcing_cost": "outsourcing cost C",
    "service_rate": "service rate μ",
    "servers": "servers m",
    "mu1": "service rate μ₁",
    "load": "load ρ",
}
_DASHES = ("-", "--", "-.", ":")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show the figure although pyplot has never heard of it."""
        return image(self, "png", 100)

    def as_url(self, dpi: int) -> str:
        """For a page that needs no other file."""
        return f"data:image/png;base64,{base64.b64encode(image(self, 'png', dpi)).decode()}"


def panels(
    count: int, title: str, columns: int = 3, size: tuple[float, float] = (3.7, 3.1), **shared: Any
) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = _Figure(figsize=(size[0] * columns, size[1] * rows + 0.3), layout="constrained")
    figure.suptitle(literal(title, int(10 * size[0] * columns)), fontsize=11)
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    for ax in axes[:count]:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes[:count]


def literal(text: str, width: int = 38) -> str:
    """A user's text so that matplotlib prints it as it is, wrapped to `width`."""
    lines = textwrap.wrap(printable(text), width, max_lines=3, placeholder="…")
    return "\n".join(lines).replace("$", r"\$")


def line(number: int) -> dict[str, Any]:
    """The look of series `number`. Dashes differ too, for print."""
    colour = palette.series(number)
    return {"color": colour, "linestyle": _DASHES[number % len(_DASHES)]}


def image(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in a script the font lacks.
        figure.savefig(content, format=kind, dpi=dpi)
    return content.getvalue()


def save_figure(figure: Figure, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a figure to a file, so that a crash leaves all of it or none.

    Args:
        figure: Any matplotlib figure.
        path: The file, whose name must end in .png, .svg or .pdf.
        overwrite: Whether an existing file may be replaced.

    Examples:
        >>> from cloudroute_baselines.plots import plot_loss, save_figure
        >>> save_figure(plot_loss("tiny"), "loss.png")
    """
    kind = checks.choice("the file's ending", Path(path).suffix[1:], FORMATS)
    write_atomically(Path(path), image(figure, kind), overwrite=overwrite)


def node_label(instance: Instance, k: int) -> str:
    """The name of node k + 1 for a figure. A legend would drop one that starts with "_"."""
    name = literal(node_name(instance, k, 22))
    return f" {name}" if name.startswith("_") else name
