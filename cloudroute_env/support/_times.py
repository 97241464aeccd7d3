"""Times and rates as people write them, such as "5 min" and "4200/h"."""

import re
import warnings
from typing import Any

from . import checks

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86_400.0}
SPELLINGS = {
    "d": "days?|d",
    "h": "hours?|hrs?|h",
    "min": "minutes?|mins?",
    "s": "seconds?|secs?|s",
    "ms": "milliseconds?|millisecs?|millis|msecs?|ms",
    "us": "microseconds?|microsecs?|micros|usecs?|us|µs|μs",
    "ns": "nanoseconds?|nanos?|nsecs?|ns",
}
NUMBER = r"(?:\d++(?:[.,]\d++)?|\.\d++)(?:e[-+]?\d++)?"
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_PART = re.compile(rf"({NUMBER}) ?([^\W\d]++)\.? ?")
_LONGEST = 100  # Characters.
_RATE = re.compile(rf"({NUMBER}) ?(?:(?:job|call|request|req)s? ?)?(?:/|per ) ?(.+)")
_EXAMPLES = {"time": '"5 min" or "1 h 30 min"', "rate": '"4200/h" or "70 per minute"'}


def unit_of(word: str) -> str | None:
    """The unit that a lower-case word spells."""
    return next((unit for unit, spelt in SPELLINGS.items() if re.fullmatch(spelt, word)), None)


def read_number(text: str) -> float:
    if _MAYBE_THOUSANDS.fullmatch(text):
        if "," in text:
            raise ValueError(f"{text} can be read in two ways; leave the comma out, or use a point")
        warnings.warn(
            f"{text} is taken to have a decimal point. If you mean {text.replace('.', '')}, leave "
            f"the point out, and otherwise write {text}0",
            stacklevel=2,
        )
    return float(text.replace(",", "."))


def read_time(text: str) -> float | None:
    """The seconds in a lower-case text such as "1 h 30 min", or None if it is no time."""
    if not text or _PART.sub("", text):
        return None
    total = 0.0
    for number, word in _PART.findall(text):
        length = 7 * SECONDS["d"] if word in ("week", "weeks") else SECONDS.get(unit_of(word) or "")
        if length is None:
            raise ValueError(f"{word!r} is no unit of time; use ms, s, min, h or d")
        total += read_number(number) * length
    return total


def checked_time(name: str, value: Any) -> float:
    """A number from 0 up, in any unit of time. Text such as "30 s" comes out in seconds."""
    if isinstance(value, str):
        text = " ".join(value.lower().split())[:_LONGEST]
        try:
            value = float(text)
        except ValueError:
            with checks.prefix_errors(name):
                value = read_time(text)
        if value is None:
            raise ValueError(f'{name} must be a number, or a time such as "30 s", not {text!r}')
    if (time := checks.number(name, value)) < 0:
        raise ValueError(f"{name} must be at least 0, not {time:g}")
    return time


def rounded(value: float, digits: int) -> str:
    """A number to so many significant digits, without an exponent where it can do without."""
    text = f"{float(f'{value:.{digits}g}'):.12g}"
    return text + ("0" if _MAYBE_THOUSANDS.fullmatch(text) else "")


def write_time(seconds: float, digits: int = 3) -> str:
    """A time in the largest unit of which it has two, rounded. `read_time` reads it back."""
    unit = next((unit for unit in SPELLINGS if seconds >= 2 * SECONDS[unit]), "ns")
    unit = "s" if seconds == 0 or 1 <= seconds < 2 else unit
    return f"{rounded(seconds / SECONDS[unit], digits)} {unit}"


def _with_unit(text: str, kind: str) -> float | None:
    if kind == "time":
        return read_time(text)
    if not (match := _RATE.fullmatch(text)):
        return None
    span = read_time(match[2] if match[2][0] in "0123456789." else f"1 {match[2]}")
    return read_number(match[1]) / span if span else None


class RateReader:
    """Reads all the rates of one instance, which have units either all or not at all.

    With units, the rates come out per second, and `units` has the first that each key had.
    """

    def __init__(self) -> None:
        self._first: tuple[str, bool] | None = None  # A key, and whether its value had a unit.
        self.units: dict[str, str] = {}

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
            last = re.findall(r"[^\W\d]+", text)[-1]
            self.units.setdefault(key, unit_of(last) or "d")  # The one other word is "week".
        amount = checks.positive(key, amount)
        self._first = first, first_has_unit = self._first or (key, has_unit)
        if has_unit != first_has_unit:
            one, other = (key, first) if has_unit else (first, key)
            raise ValueError(
                f"{one} has a unit and {other} has none; give units for all times and rates, "
                "or for none"
            )
        return amount
