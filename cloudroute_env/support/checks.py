"""Checks on what users pass in. Each raises a ValueError that names the field."""

import difflib
import inspect
import math
import numbers
import reprlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any


def number(field: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{field} must be a number, not {reprlib.repr(value)}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise ValueError(f"{field} must be finite, not {result}")
    if not low <= result <= high:
        raise ValueError(f"{field} must be from {low:g} to {high:g}, not {value}")
    return result


def positive(field: str, value: Any) -> float:
    """Return `value` as a float above zero, small and large enough to compute with."""
    if number(field, value) <= 0:
        raise ValueError(f"{field} must be above 0, not {value}")
    return number(field, value, 1e-15, 1e15)


def whole(field: str, value: Any, low: int = 0, high: float = math.inf) -> int:
    """Return `value` as an int from `low` to `high`; 2.0 counts as whole."""
    if number(field, value) % 1:
        raise ValueError(f"{field} must be a whole number, not {value}")
    if value < low:
        raise ValueError(f"{field} must be at least {low:,}, not {value}")
    if value > high:
        raise ValueError(f"{field} must be at most {high:,}, not {value}")
    return int(value)


def several(value: Any) -> list[Any]:
    """The entries of `value`. A name, a table or a network is one, though it can be iterated."""
    is_one = isinstance(value, str | bytes | Mapping) or callable(value)
    return [value] if is_one or not isinstance(value, Iterable) else list(value)


def hint(word: Any, known: Collection[str]) -> str:
    """Suggest the entry of `known` nearest to `word`, or list them all if none is near."""
    text = str(word).lower()
    near = difflib.get_close_matches(text, known, n=1) or [
        entry for entry in known if len(text) > 2 and text in entry
    ]
    return f"did you mean {near[0]!r}?" if len(near) == 1 else f"choose from {', '.join(known)}"


def choice(field: str, value: Any, known: Collection[str]) -> str:
    """Return the entry of `known` that `value` spells, in any letter case."""
    text = value.strip().lower() if isinstance(value, str) else None
    if text is None or text not in known:
        raise ValueError(f"{field} cannot be {reprlib.repr(value)}; {hint(value, known)}")
    return text


def canonical(key: Any) -> str:
    """A key or heading as we spell it: "Arrival rate" is `arrival_rate`."""
    return "_".join(str(key).lower().replace("-", " ").split())


def table(
    what: str,
    value: Any,
    known: Collection[str],
    required: Collection[str] = (),
    meant: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Return the mapping `value` under its canonical keys, which must be among `known`.

    `meant` has the right key for some wrong ones that do not look like it.
    """
    if not isinstance(value, Mapping):
        raise ValueError(f"{what} must be a table of keys and values, not {reprlib.repr(value)}")
    result: dict[str, Any] = {}
    for written, entry in value.items():
        key = canonical(written)
        if key not in known:
            raise ValueError(f"unknown key {written!r}; {hint((meant or {}).get(key, key), known)}")
        if key in result:
            raise ValueError(f"{key} is given twice")
        result[key] = entry
    for key in required:
        if key not in result:
            raise ValueError(f"{key} is missing")
    return result


def keywords(function: Callable[..., Any], given: Iterable[str], known: Collection[str]) -> None:
    """Refuse one of the further keywords of `function` that is a misspelt name of its own."""
    own = list(inspect.signature(function).parameters)[:-1]
    for name in (name for name in map(canonical, given) if name not in known):
        if (near := difflib.get_close_matches(name, [*own, *known], n=1)) and near[0] in own:
            raise ValueError(f"unknown argument {name!r}; did you mean {near[0]!r}?")


def format_version(found: Any, newest: int) -> None:
    """Refuse a file that a later release wrote."""
    if whole("format_version", found, 1) > newest:
        raise ValueError(
            f"format_version is {found}, and this release reads up to {newest}; "
            "upgrade cloudroute-env"
        )


@contextmanager
def prefix_errors(where: object) -> Iterator[None]:
    """Put `where`, a file or a part of one, in front of the message of a ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
