"""Durations as numbers, in clock form, or with units in the cell."""

import numpy as np
import polars as pl

from cloudroute_env.logs.questions import Question
from cloudroute_env.support import SECONDS, SPELLINGS, Floats

from .batches import per_distinct
from .numbers import Numbers

_TWO_PARTS = {"mm:ss": 1.0, "hh:mm": 60.0}  # The seconds in the second part of "02:30".
DURATION_UNITS = (*SECONDS, *_TWO_PARTS)
_WORDS = SPELLINGS | {"min": SPELLINGS["min"] + "|m"}
_AMOUNT = r"[0-9]+(?:[.,][0-9]+)?"
_CLOCK = (
    r"(?:(?P<days>[0-9]+)(?: ?days?,? |d ?|[-.: ]))?"
    r"(?P<hours>[0-9]+):(?P<minutes>[0-5]?[0-9]):(?P<seconds>[0-5]?[0-9](?:[.,][0-9]+)?)"
    r"|(?P<first>[0-9]+):(?P<last>[0-5][0-9](?:[.,][0-9]+)?)"
)
_SINGLE = rf"(?P<number>[0-9][0-9.,' ]*?|\.[0-9]+) ?(?P<word>{'|'.join(_WORDS.values())})\.?"
# Several parts, as in "1h 30m" and in ISO 8601's "PT1H30M".
_SEVERAL = "p?t?" + "".join(
    rf"(?:(?P<in_{unit}>{_AMOUNT}) ?(?:{words})[,t ]*)?" for unit, words in _WORDS.items()
)
WRITTEN_DURATION = rf"^(?:{_CLOCK}|{_SINGLE}|{_SEVERAL})$"
_UNDECIDED = -1.0  # The scale of a clock with two parts.


def _parse(cells: pl.Series) -> pl.DataFrame:
    """For each cell the text of a `number` or else an `amount`, and the `scale` if it shows."""
    text = cells.str.strip_chars().str.to_lowercase().str.replace_all(r"\s+", " ")
    parts = text.str.extract_groups(WRITTEN_DURATION).struct.unnest().with_columns(text=text)

    def part(name: str) -> pl.Expr:
        return pl.col(name).str.replace(",", ".").cast(pl.Float64)

    clock = part("days").fill_null(0) * 86_400 + part("hours") * 3600 + part("minutes") * 60
    amounts = [part(f"in_{unit}") * SECONDS[unit] for unit in _WORDS]
    several = pl.when(pl.coalesce(amounts).is_not_null()).then(pl.sum_horizontal(amounts))
    whole, short = pl.coalesce(clock + part("seconds"), several), part("first") * 60 + part("last")
    scales = [
        pl.when(pl.col("word").str.contains(f"^(?:{words})$")).then(SECONDS[unit])
        for unit, words in _WORDS.items()
    ]
    amount = pl.coalesce(whole, short)
    return parts.select(
        number=pl.when(amount.is_null()).then(pl.coalesce("number", "text")),
        amount=amount,
        scale=pl.coalesce(*scales, whole * 0 + 1, short * 0 + _UNDECIDED),
        has_hours=pl.col("hours").is_not_null() | pl.col("last").str.contains("[.,]"),
    )


class Durations:
    """The values are seconds. `unit` is that of the cells which do not show their own.

    Afterwards `form` says how the column was read.
    """

    def __init__(self, name: str, unit: str | None, decimal: str) -> None:
        self._name, self._unit, self._numbers = name, unit, Numbers(decimal)
        self._written: list[tuple[slice, Floats | float, Floats]] = []  # Rows, amounts and scales.
        self._rows, self._has_seconds, self.form = 0, False, ""

    def add(self, cells: pl.Series) -> None:
        rows = slice(self._rows, self._rows + len(cells))
        self._rows = rows.stop
        if (plain := cells.cast(pl.Float64, strict=False)).null_count() == cells.null_count():
            cells = plain if self._numbers.decimal == "." else cells
        elif cells.str.contains("[0-9] ?[:a-df-zA-DF-Zµμ]").any():
            parts = per_distinct(cells, _parse)
            amounts = parts["amount"]
            self._written.append(
                (rows, amounts.to_numpy() if amounts.count() else np.nan, parts["scale"].to_numpy())
            )
            self._has_seconds |= bool(parts["has_hours"].any())
            cells = parts["number"]
        self._numbers.add(cells)

    def values(self, guess: bool = False) -> Floats:
        """Cells that are all alike and have no unit stay as they are, with an empty `form`."""
        values, unit = self._numbers.values(), self._unit
        scales = np.full(len(values) if self._written else 0, np.nan)
        for rows, amounts, own in self._written:
            values[rows], scales[rows] = np.where(np.isnan(amounts), values[rows], amounts), own
        values[~(values >= 0)] = np.nan  # A missing value is often written as -1.
        if np.isnan(scales).all():
            self.form = f"in {unit}" if unit in SECONDS else ""
            return np.multiply(values, SECONDS.get(str(unit), 1), out=values)
        self.form, short = "as written in its cells", scales == _UNDECIDED
        if short.any() and not self._has_seconds:
            self.form = f"as {unit}" if unit in _TWO_PARTS else ""
        scales[short] = 1 if self._has_seconds else _TWO_PARTS.get(str(unit), 1)
        if (bare := np.isnan(scales) & (values > 0)).any() and unit not in SECONDS and not guess:
            cause = f"some cells of {self._name} have no unit"
            raise Question(cause, ({"duration_unit": each} for each in SECONDS))
        scales[bare] = SECONDS.get(str(unit), 1)
        return np.multiply(values, scales, out=values, where=values != 0)
