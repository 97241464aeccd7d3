"""Colours that stay apart under the common kinds of colour blindness.

The first seven are Okabe and Ito's. Three dark ones from Paul Tol's muted scheme follow.
"""

BLUE, ORANGE, GREEN, PURPLE = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, VERMILION, YELLOW = "#56B4E9", "#D55E00", "#F0E442"
INDIGO, WINE, OLIVE = "#332288", "#882255", "#999933"
INK, GREY, PALE = "#222222", "#777777", "#DDDDDD"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, YELLOW, INDIGO, WINE, OLIVE)


def series(number: int) -> str:
    return SERIES[number % len(SERIES)]


def tint(colour: str) -> str:
    """A lighter `colour`, on which dark dots and text can be read."""
    return "#" + bytes(round(0.3 * 255 + 0.7 * part) for part in bytes.fromhex(colour[1:])).hex()


def action_fills(nodes: int) -> list[str]:
    """The background for outsourcing, and then that for each node."""
    return [PALE, *(tint(series(k)) for k in range(nodes))]
