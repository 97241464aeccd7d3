"""The units of time, and times as people write them, such as "5 min"."""

import re
import warnings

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


def rounded(value: float, digits: int) -> str:
    """A number to so many significant digits, without an exponent where it can do without."""
    text = f"{float(f'{value:.{digits}g}'):.12g}"
    return text + "0" * bool(_MAYBE_THOUSANDS.fullmatch(text))


def write_time(seconds: float, digits: int = 3) -> str:
    """A time in the largest unit of which it has two, rounded. `read_time` reads it back."""
    unit = next((unit for unit in SPELLINGS if seconds >= 2 * SECONDS[unit]), "ns")
    unit = "s" if seconds == 0 or 1 <= seconds < 2 else unit
    return f"{rounded(seconds / SECONDS[unit], digits)} {unit}"
