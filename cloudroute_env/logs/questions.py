"""Refusals that come with the options which settle them."""

from collections.abc import Iterable, Mapping
from typing import Any


class Question(ValueError):
    """A refusal that one of the `choices` of options settles, the likeliest first."""

    def __init__(self, cause: str, choices: Iterable[Mapping[str, Any]]) -> None:
        self.cause, self.choices = cause, list(choices)
        super().__init__(cause)


class Rivals(Question):
    """A question that needs no answer if all its choices give the same figures."""
