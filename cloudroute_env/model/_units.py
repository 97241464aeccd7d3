"""The times and rates of an instance file, such as "5 min" and "4200/h"."""

import re
from typing import Any

from cloudroute_env.support import checks

from ._times import NUMBER, read_number, read_time

_LONGEST = 100  # Characters.
_RATE = re.compile(rf"({NUMBER}) ?(?:(?:job|call|request|req)s? ?)?(?:/|per ) ?(.+)")
_EXAMPLES = {"time": '"5 min" or "1 h 30 min"', "rate": '"4200/h" or "70 per minute"'}


def _with_unit(text: str, kind: str) -> float | None:
    if kind == "time":
        return read_time(text)
    if not (match := _RATE.fullmatch(text)):
        return None
    span = read_time(match[2] if match[2][0] in "0123456789." else f"1 {match[2]}")
    return read_number(match[1]) / span if span else None


class RateReader:
    """Reads all the rates of one instance, which have units either all or not at all.

    With units, the rates come out per second.
    """

    def __init__(self) -> None:
        self._first: tuple[str, bool] | None = None  # A key, and whether its value had a unit.

    def read(self, fields: dict[str, Any], rate_key: str, time_key: str) -> float:
        """The rate, which `fields` has either as such or as a mean time."""
        if rate_key in fields and time_key in fields:
            raise ValueError(f"give {rate_key} or {time_key}, not both")
        if time_key in fields:
            return 1 / self.amount(time_key, fields[time_key], "time")
        if rate_key not in fields:
            raise ValueError(f"{rate_key} is missing; give it, or {time_key}")
        return self.amount(rate_key, fields[rate_key], "rate")

    def amount(self, key: str, value: Any, kind: str) -> float:
        """The `value` of `key`, whose `kind` is "time" or "rate"."""
        amount, has_unit = value, isinstance(value, str)
        if has_unit:
            text = " ".join(value.lower().split())
            with checks.prefix_errors(key):
                amount = _with_unit(text, kind) if len(text) <= _LONGEST else None
            if amount is None:
                raise ValueError(
                    f"{key} must be a number, or a {kind} such as {_EXAMPLES[kind]}, "
                    f"not {value[:_LONGEST]!r}"
                )
        amount = checks.positive(key, amount)
        self._first = first, first_has_unit = self._first or (key, has_unit)
        if has_unit != first_has_unit:
            one, other = (key, first) if has_unit else (first, key)
            raise ValueError(
                f"{one} has a unit and {other} has none; give units for all times and rates, "
                "or for none"
            )
        return amount
