"""An HTML page that needs nothing else, with its tables and figures."""

import base64
from collections.abc import Iterable, Sequence
from importlib.resources import files

from matplotlib.figure import Figure

from cloudroute_env.support import html_table, html_text

from ._canvas import image


def html_page(title: str, parts: Iterable[str]) -> str:
    """`title` is text, and `parts` are the HTML of the body."""
    head = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; '
        "img-src data:; style-src 'unsafe-inline'\">",
        f'<link rel="icon" href="data:,"><title>CloudRoute: {html_text(title)}</title>',
        f"<style>{files(__package__).joinpath('_page.css').read_text()}</style></head><body>",
    ]
    return "\n".join([*head, *parts, "</body></html>\n"])


def scrolling_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return f'<div class="scroll">{html_table(header, rows)}</div>'


def html_figures(figures: Iterable[tuple[str, Figure]], wide: bool = False) -> str:
    """`wide` figures have several panels, and scroll sideways on a narrow screen."""
    images = (
        f'<img alt="{html_text(alt)}" width="{figure.get_figwidth() * 80:.0f}" src="data:image/png;'
        f'base64,{base64.b64encode(image(figure, "png", 110 if wide else 140)).decode()}">'
        for alt, figure in figures
    )
    return f'<div class="{"scroll" if wide else "figures"}">{"".join(images)}</div>'
