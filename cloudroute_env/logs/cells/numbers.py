"""Numbers with a decimal point or a decimal comma, and times that are written as numbers."""

import numpy as np
import polars as pl

from cloudroute_env.logs.questions import Question
from cloudroute_env.support import SECONDS, Bools, Floats

from .batches import Gathered

_EPOCH_YEARS = (6.3e8, 4.2e9)  # Seconds from 1970 to about 1990 and 2100.
_LONGEST_LOG = 30 * 365 * 86_400


def decimal_mark(cells: pl.Series) -> str | None:
    """The mark that alone reads more of the cells, or None if nothing decides between the two.

    Beside whole numbers, a point before exactly three digits may part thousands.
    """
    point, comma = (_number(cells, *marks) for marks in (".,", ",."))
    only_point, only_comma = (
        (a.is_not_null() & b.is_null()).sum() for a, b in ((point, comma), (comma, point))
    )
    if only_point or only_comma:
        return "," if only_comma > only_point else "."
    differ = cells.filter((point != comma).fill_null(False))
    is_mixed = 0 < len(differ) < 0.98 * point.count() and not cells.str.contains(r"\d{4}").any()
    return None if is_mixed or differ.str.contains(",").any() else "."


class Numbers:
    def __init__(self, decimal: str) -> None:
        self.decimal, self._values = decimal, Gathered()

    def add(self, cells: pl.Series) -> None:
        values = cells.cast(pl.Float64, strict=False)
        is_plain = self.decimal == "." and values.null_count() == cells.null_count()
        if cells.dtype == pl.String and not is_plain:
            values = _number(cells, *(".," if self.decimal == "." else ",."))
        self._values.add(values.to_numpy())

    def values(self) -> Floats:
        values = self._values.take()
        values[np.isinf(values)] = np.nan
        return values


def _number(text: pl.Series, point: str, group: str) -> pl.Series:
    text = text.str.strip_chars().str.replace_all(r"([0-9])[\s'’]([0-9])", "$1$2")
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+"
    pattern = rf"^[-+]?(?:{whole})(?:[{point}][0-9]*)?(?:[eE].*)?$"
    plain = text.str.replace_all(group, "", literal=True).str.replace(point, ".", literal=True)
    return plain.cast(pl.Float64, strict=False).set(
        ~text.str.contains(pattern).fill_null(False), None
    )


def _epoch_fits(values: Floats) -> dict[str, Bools]:
    """For each unit, which values are a date from 1990 to 2100 in it."""
    low, high = _EPOCH_YEARS
    units = ("s", "ms", "us", "ns")
    return {u: (values > low / SECONDS[u]) & (values < high / SECONDS[u]) for u in units}


def epoch_unit(values: Floats) -> str | None:
    """The likeliest unit, if most of the values can be epoch times."""
    counts = {unit: fit.sum() for unit, fit in _epoch_fits(values).items()}
    is_epoch = 2 * sum(counts.values()) > np.isfinite(values).sum()
    return max(counts, key=counts.__getitem__) if is_epoch else None


class Stamps(Numbers):
    """Times as numbers, in `unit` or else in the one that the size of an epoch time shows.

    The values are seconds after `origin`, which is in seconds since 1970 if `is_dated`.
    """

    is_zoned = True

    def __init__(self, name: str, unit: str | None, decimal: str) -> None:
        super().__init__(decimal)
        self._name = name
        self.unit, self.origin, self.is_dated = unit, 0.0, False

    def values(self) -> Floats:
        values = super().values()
        shown = epoch_unit(values)
        if shown:
            fits = _epoch_fits(values)
            others = sum(fit.sum() for unit, fit in fits.items() if unit != shown)
            if others > 0.01 * np.isfinite(values).sum() and self.unit in (None, shown):
                raise ValueError(f"{self._name} mixes epoch times in different units")
            # A clock that counts from the start of a run can pass through the size of epoch times.
            dated = values[fits[shown]]
            span = np.ptp(dated[:: len(dated) // 1000 + 1]) * SECONDS[shown]
            if len(dated) <= 0.9 * np.count_nonzero(values > 0) or span > _LONGEST_LOG:
                shown = None
            del dated
        if self.unit is None and shown is None:
            cause = f"the unit of {self._name} is unclear, as its values are no epoch times"
            raise Question(cause, ({"time_unit": unit} for unit in SECONDS))
        self.unit = str(self.unit or shown)
        self.is_dated = self.unit == shown
        if self.is_dated:  # The rest are placeholders such as 0.
            values[~fits[self.unit]] = np.nan
        # Differences first: scaling a whole epoch time would round its fraction away.
        first = np.fmin.reduce(values, initial=np.inf)
        self.origin = float(first * SECONDS[self.unit])
        values -= first
        values *= SECONDS[self.unit]
        return values
