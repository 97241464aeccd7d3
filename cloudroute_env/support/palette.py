"""Colours that stay apart under the common kinds of colour blindness.

The first seven are Okabe and Ito's. Three dark ones from Paul Tol's muted scheme follow.
"""

BLUE, ORANGE, GREEN, PURPLE = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, VERMILION, YELLOW = "#56B4E9", "#D55E00", "#F0E442"
INDIGO, WINE, OLIVE = "#332288", "#882255", "#999933"
INK, GREY, PALE = "#222222", "#777777", "#DDDDDD"
_SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, YELLOW, INDIGO, WINE, OLIVE)


def _mixed(colour: str, share: float, grey: int) -> str:
    parts = bytes.fromhex(colour[1:])
    return "#" + bytes(round(share * part + (1 - share) * grey) for part in parts).hex()


def series(number: int) -> str:
    """After ten, the colours come round again, and darker each time."""
    rounds, place = divmod(number, len(_SERIES))
    return _mixed(_SERIES[place], 0.6**rounds, 0)


def _tint(colour: str) -> str:
    """A lighter `colour`, on which dark dots and text can be read."""
    return _mixed(colour, 0.7, 255)


def action_fills(nodes: int) -> list[str]:
    """The background for outsourcing, and then that for each node."""
    return [PALE, *(_tint(series(k)) for k in range(nodes))]
