"""Okabe and Ito's colours, which stay apart under the common kinds of colour blindness."""

BLUE, ORANGE, GREEN, PURPLE = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, VERMILION, YELLOW = "#56B4E9", "#D55E00", "#F0E442"
INK, GREY, PALE = "#222222", "#777777", "#DDDDDD"
_SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, YELLOW)


def series(number: int) -> str:
    return _SERIES[number % len(_SERIES)]
