"""The candidates for which rows are requests, where not every row is one of its own."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cloudroute_env.support import Ints

from .columns import Column
from .headings import OWNER, Heading, Stage
from .moments import Moment
from .options import EACH_A_REQUEST
from .questions import Question, Rivals
from .rows import MOST_LABELS, Selection

_TOTAL = re.compile(r"(?i)[_(]?(grand )?(total|all|aggregated?|sum|overall)( \w+)?\)?")
_REQUEST = re.compile(r"(?i)(http[ _.-]?)?req(uest)?s?")
_METRIC = re.compile(r"(metric|measure(ment)?|field|series|statistic|variable)(name)?")
_OUTCOME = re.compile(
    r"(?i)status|state|outcome|result|disposition|error|fail|abandon|answer|h[au]ng|\bhit\b"
    r"|time.?out|cancel"
)
_TIME = r"\d:\d\d|^\d{10}(\.\d+|\d{3}|\d{6}|\d{9})?$"
_MOST_COLUMNS = 60  # That are searched for patterns.
_VARIES, _EMPTY, _MOMENT, _NUMBER, _WORD = range(5)


def _labelling(columns: Sequence[Column], kinds: Sequence[str] = ("text",)) -> list[Column]:
    return [c for c in columns if c.kind in kinds and 1 < len(c.labels) <= MOST_LABELS]


def _one_of(selection: Selection, column: Column, labels: Sequence[str]) -> list[dict[str, Any]]:
    order = sorted(labels, key=lambda x: (not Heading(x).names_requests, Heading(x).event))
    return [*selection.narrowed(column, order), EACH_A_REQUEST]


def require_one_metric(selection: Selection) -> None:
    has_value = any(column.heading.key == "value" for column in selection.columns)
    for column in (c for c in selection.columns if c.kind == "text" and len(c.labels) > 1):
        if _METRIC.fullmatch(key := column.heading.key) or (has_value and key in ("name", "key")):
            cause = f"the rows hold several metrics, which {column.name} names"
            raise Rivals(cause, _one_of(selection, column, column.labels))


def _cell_kinds(column: Column) -> Ints:
    tests = (column.sample.str.contains(x).fill_null(False) for x in (_TIME, r"^[-\d]"))
    return np.select([column.codes < 0, *map(np.array, tests)], [_EMPTY, _MOMENT, _NUMBER], _WORD)


def _shapes(label: Column, kinds: Ints) -> Iterator[tuple[str, Ints]]:
    """What nearly all rows with each label have in each column, if they have a time at all."""
    for code, name in enumerate(label.labels):
        rows, known = kinds[label.codes == code], [_EMPTY, _MOMENT, _NUMBER, _WORD]
        usual = np.select([(rows == kind).mean(axis=0) >= 0.9 for kind in known], known, _VARIES)
        if _MOMENT in usual and (len(rows) > 1 or label.name.isdigit()):
            yield name, usual


def require_one_kind(selection: Selection) -> None:
    """Ask about a log that has requests among rows about other things, such as users or the run.

    Requests differ in shape too. So under a header, a row that only lacks cells is of no other
    kind unless it lacks the duration, and an outcome or a wait explains any shape.
    """
    columns = selection.columns[:_MOST_COLUMNS]
    labels = [c for c in _labelling(columns) if 2 * len(c.labels) <= len(c.filled)]
    kinds = np.transpose([_cell_kinds(column) for column in columns if labels])
    is_duration = np.array([c.heading.names_a_duration and c.kind != "text" for c in columns])

    def differ(label: Column, one: Ints, other: Ints) -> bool:
        lacks, adds = (one == _EMPTY) & (other > _EMPTY), (one > _EMPTY) & (other == _EMPTY)
        clashes = (one > _EMPTY) & (other > one) & (np.arange(len(one)) != label.number)
        is_moved = label.name.isdigit() and clashes.any()
        return bool(is_moved or (lacks.any() and adds.any()) or (lacks & is_duration).any())

    shapes = {label: dict(_shapes(label, kinds)) for label in labels}
    pairs = {label: itertools.permutations(own.values(), 2) for label, own in shapes.items()}
    differing = [x for x in labels if any(differ(x, *pair) for pair in pairs[x])]
    told = " ".join(x for c in differing if not c.name.isdigit() for x in (c.name, *c.labels))
    if _OUTCOME.search(told) or any(c.is_wait for c in columns):
        differing = []
    for label in labels:
        if (requests := [*filter(_REQUEST.fullmatch, label.labels)]) or label in differing:
            fullness = {
                x: (1 + 99 * is_duration) @ (own > _EMPTY) + 9 * sum(own == _NUMBER)
                for x, own in shapes[label].items()
            }
            choices = selection.narrowed(
                label, requests or sorted(fullness, key=lambda x: -fullness[x])
            )
            cause = f"the rows are of several kinds, which the column {label.name} names"
            raise Rivals(cause, [*choices, EACH_A_REQUEST])


def _pairs(groups: Ints) -> int:
    """How many pairs of rows are in the same group."""
    sizes = np.bincount(groups)
    return int((sizes * (sizes - 1)).sum()) // 2


def _are_steps(keys: Ints, labels: Ints) -> bool:
    """Whether the rows of a key have different labels, or begin alike, beyond all chance."""
    shares = np.bincount(labels) / len(labels)
    expected = _pairs(keys) * float(shares @ shares)
    alike = _pairs(keys * len(shares) + labels)
    if (differ := 4 * alike <= expected) and expected > (15 if alike else 7):
        return True
    for order in (slice(None), slice(None, None, -1)):
        first = np.unique(keys[order], return_index=True)[1]
        counts = np.bincount(labels[order][first], minlength=len(shares))
        rest, usual = np.bincount(labels) - counts, counts.argmax()
        if counts.max() >= 0.9 * len(first) and rest[usual] <= 0.1 * rest.sum():
            # A cache's first miss is followed by hits alone, and a first step by several others.
            is_sequence = rest.max() <= 0.6 * rest.sum() and shares[usual] ** len(first) < 0.002
            if is_sequence or (differ and expected > 2.9 and np.bincount(keys).min() > 1):
                return True
    return False


def _lifetime(key: Column) -> float:
    """How far apart the first and the last row of a value lie, against what chance would give."""
    rows = np.flatnonzero(key.codes >= 0)
    keys, sizes = key.codes[rows], np.bincount(key.codes[rows])
    first, last = (
        x[np.unique(y, return_index=True)[1]] for x, y in ((rows, keys), (rows[::-1], keys[::-1]))
    )
    return (last - first).sum() / ((len(key.codes) + 1) * (sizes - 1) / (sizes + 1)).sum()


def _is_identifier(key: Column, labels: Sequence[Column]) -> bool:
    """A user or a path repeats too, but all through the log and with any label."""
    heading, sizes = key.heading, np.bincount(keys := key.codes[key.codes >= 0])
    if len(sizes) < 3 or len(sizes) > 0.99 * len(keys) or len(keys) > 30 * len(sizes):
        return False
    if heading.identifies_request:
        return True
    is_named = heading.words[-1:] in (["id"], ["uuid"], ["guid"], ["number"], ["no"], ["nr"])
    is_named &= not heading.has(OWNER)
    is_even = len(sizes) >= 10 and np.bincount(sizes)[2:].max() >= 0.8 * len(sizes)
    least = 2 if is_named else 10 if key.kind == "text" and not heading.has(OWNER) else np.inf
    if (sizes > 1).sum() >= least and _lifetime(key) < (0.4 if is_named or is_even else 0.05):
        return True
    return len(keys) >= 1.25 * len(sizes) and any(
        2 * (known := (key.codes >= 0) & (x.codes >= 0)).sum() > len(known)
        and _are_steps(np.unique(key.codes[known], return_inverse=True)[1], x.codes[known])
        for x in labels
        if x is not key and 2 * len(x.labels) <= len(x.filled)
    )


def require_one_row_each(selection: Selection, arrival: Moment, is_table: bool) -> None:
    """Ask about a log in which a request has a row for each stage, leg or metric."""
    columns = [c for c in selection.columns[:_MOST_COLUMNS] if c not in arrival.columns]
    times = np.unique(arrival.sample, return_inverse=True)[1]
    labels = _labelling(columns, ("text", "number"))
    keys = [c for c in columns if c.kind in ("text", "number") and c.heading.length is None]
    keys = [] if is_table else [c for c in keys if _is_identifier(c, labels)]
    keys.sort(key=lambda key: (not key.heading.identifies_request, _lifetime(key)))
    choices: list[dict[str, Any]] = [{"id_column": key.name} for key in keys[:3]]
    cause = f"with the same {keys[0].name}" if keys else ""
    for column in _labelling(columns)[::-1]:
        count, stages = len(column.labels), {Heading(x).event for x in column.labels}
        is_split = len(stages - {Stage.UNKNOWN}) > 1 and not column.heading.has({"status", "state"})
        is_each = 0 < 0.9 * count * times.max() <= len(times) and not is_table
        is_each &= len(np.unique(times * (count + 1) + column.codes)) >= 0.95 * len(times)
        if is_split or is_each:
            choices += _one_of(selection, column, column.labels)[:-1]
            cause = f"which {column.name} tells apart"
    if choices:
        raise Rivals(f"a request seems to have several rows, {cause}", [*choices, EACH_A_REQUEST])


def require_no_totals(selection: Selection) -> None:
    """A table that is added up over its queues or hosts must not have their sum as well."""
    for column in (c for c in selection.columns if c.kind == "text" and len(c.labels) > 1):
        for total in filter(_TOTAL.fullmatch, column.labels[:200]):
            choices = (selection.narrowed(column, [total], sign)[0] for sign in ("=", "!="))
            raise Question(
                f"the rows whose {column.name} is {total!r} seem to sum up the others", choices
            )
