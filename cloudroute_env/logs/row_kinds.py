"""Signs in the first rows that not every row is a request of its own. Each leads to a question."""

import itertools
import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from cloudroute_env.support import Bools, Ints, Offer, Question

from .columns import Column, Heading, Stage, stage_of_event
from .rows import EACH_A_REQUEST, MOST_LABELS, Selection, request_identifier

_TOTAL = re.compile(r"(?i)[_(]?(grand )?(total|all|aggregated?|sum|overall)( \w+)?\)?")
_REQUEST = re.compile(r"(?i)(http[ _.-]?)?req(uest)?s?")
_OUTCOME = re.compile(
    r"(?i)status|state|outcome|result|disposition|error|fail|abandon|answer|h[au]ng|\bhit\b|time.?out|cancel"
)
_TIME = r"\d:\d\d|^\d{10}(\.\d+|\d{3}|\d{6}|\d{9})?$"
_MOST_COLUMNS = 60  # That are searched for patterns.
_VARIES, _EMPTY, _MOMENT, _OTHER = range(4)


def _labelling(columns: Sequence[Column], kinds: Sequence[str] = ("text",)) -> list[Column]:
    return [c for c in columns if c.kind in kinds and 1 < len(c.labels) <= MOST_LABELS]


def _likeliest_first(labels: Sequence[str]) -> list[str]:
    def rank(label: str) -> tuple[bool, int]:
        stage = stage_of_event(label)
        return not Heading(label).names_requests, Stage.UNKNOWN if stage is None else stage

    return sorted(labels, key=rank)


def require_one_metric(selection: Selection) -> None:
    has_value = any(column.heading.key == "value" for column in selection.columns)
    for column in selection.columns:
        is_name = has_value and column.heading.key in ("name", "key")
        if (
            (column.heading.names_metrics or is_name)
            and column.kind == "text"
            and len(column.labels) > 1
        ):
            _ask_which(
                selection, column, f"the rows hold several metrics, which {column.name} names"
            )


def _ask_which(selection: Selection, column: Column, cause: str) -> None:
    offer = selection.narrowed(column, _likeliest_first(column.labels))
    raise Question(cause, offer, EACH_A_REQUEST)


def _cell_kinds(column: Column) -> Ints:
    is_time = column.sample.str.contains(_TIME).fill_null(False).to_numpy()
    return np.where(column.codes < 0, _EMPTY, np.where(is_time, _MOMENT, _OTHER))


def _usual(kinds: Ints) -> Ints:
    """What nearly all of these rows have in each column."""
    known = [_EMPTY, _MOMENT, _OTHER]
    return np.select([(kinds == kind).mean(axis=0) >= 0.9 for kind in known], known, _VARIES)


def _shapes(label: Column, kinds: Ints) -> dict[str, tuple[Ints, int]]:
    """The usual cells and the number of the rows with each label, if those have a time at all."""
    groups = {name: kinds[label.codes == code] for code, name in enumerate(label.labels)}
    shapes = {name: (_usual(rows), len(rows)) for name, rows in groups.items()}
    return {name: shape for name, shape in shapes.items() if _MOMENT in shape[0]}


def _differ(label: Column, kinds: Ints, is_duration: Bools) -> bool:
    """Whether one label goes with times in other places than another, or with other cells.

    Requests differ in shape too, so one that only lacks cells is no other kind of row, unless it
    lacks the duration.
    """
    for (one, some), (other, more) in itertools.permutations(_shapes(label, kinds).values(), 2):
        if label.heading.key.isdigit() and ((one == _MOMENT) & (other == _OTHER)).any():
            return True
        lacks, adds = (one == _EMPTY) & (other > _EMPTY), (one > _EMPTY) & (other == _EMPTY)
        if min(some, more) > 1 and ((lacks.any() and adds.any()) or (lacks & is_duration).any()):
            return True
    return False


def require_one_kind(selection: Selection) -> None:
    """Refuse a log that has requests among rows about other things, such as users or the run."""
    columns = selection.columns[:_MOST_COLUMNS]
    labels = [c for c in _labelling(columns) if 2 * len(c.labels) <= len(c.filled)]
    kinds = np.transpose([_cell_kinds(column) for column in columns if labels])
    is_duration = np.array(
        [c.heading.duration_rank in (0, 1) and c.kind != "text" for c in columns]
    )
    differing = [label for label in labels if _differ(label, kinds, is_duration)]
    # An outcome explains the shapes, and so does a wait, after which a request may have given up.
    is_explained = any(
        _OUTCOME.search(" ".join([c.name, *c.labels])) for c in differing if not c.name.isdigit()
    )
    is_explained |= any(c.heading.is_waiting_time and c.kind != "text" for c in columns)
    for label in labels:
        requests, differs = [*filter(_REQUEST.fullmatch, label.labels)], label in differing
        if requests or (differs and not is_explained):
            shapes = _shapes(label, kinds)
            fullest = sorted(
                shapes, key=lambda name: -(1 + 99 * is_duration) @ (shapes[name][0] > _EMPTY)
            )
            raise Question(
                f"the rows are of several kinds, which the column {label.name} names",
                selection.narrowed(label, requests or fullest),
                *[EACH_A_REQUEST] * (not (requests and differs)),
            )


def _tells_apart(label: Column, keys: Sequence[Column], least_rows: float) -> bool:
    """Whether each label comes once for a key, and a key has at least so many rows on average."""
    cells = pl.DataFrame({str(k): c.sample for k, c in enumerate([label, *keys])}).drop_nulls()
    distinct = cells.drop("0").n_unique()
    return (
        distinct > 1
        and cells.n_unique() >= 0.95 * len(cells)
        and len(cells) >= least_rows * distinct
    )


def require_one_stage(selection: Selection, arrival: Sequence[Column] | None) -> None:
    """Refuse a log in whose first rows a request has a row for each stage or for each metric.

    Without an identifier, that shows in labels such as "start" and "end", or in every `arrival`
    having a row for each label.
    """
    identifier = request_identifier(selection.columns, surely=False)
    for column in _labelling(selection.columns):
        stages = {stage_of_event(label) for label in column.labels} - {None}
        if identifier and identifier is not column:
            is_split = _tells_apart(column, [identifier], 1.25) and (
                identifier.heading.identifies_request or len(stages) > 1 or len(column.filled) > 20
            )
        else:
            is_split = len(stages) > 1 and not {"status", "state"} & {*column.heading.words}
            is_split |= bool(arrival and _tells_apart(column, arrival, 0.9 * len(column.labels)))
        if is_split:
            cause = f"a request seems to have several rows, which {column.name} tells apart"
            _ask_which(selection, column, cause)


def _pairs(groups: Ints) -> int:
    """How many pairs of rows are in the same group."""
    sizes = np.bincount(groups)
    return int((sizes * (sizes - 1)).sum()) // 2


def _are_steps(keys: Ints, labels: Ints) -> bool:
    """Whether the rows of a key have different labels, or begin alike, beyond all chance."""
    shares = np.bincount(labels) / len(labels)
    expected = _pairs(keys) * float(shares @ shares)
    differ = 4 * _pairs(keys * len(shares) + labels) <= expected
    if differ and expected > 15:
        return True
    for order in (slice(None), slice(None, None, -1)):
        first = np.unique(keys[order], return_index=True)[1]
        counts = np.bincount(labels[order][first], minlength=len(shares))
        rest, usual = np.bincount(labels) - counts, counts.argmax()
        if counts.max() < 0.9 * len(first) or rest[usual] > 0.1 * rest.sum():
            continue
        # A cache's first miss is followed by hits alone, and a job's first step by several others.
        is_sequence = rest.max() <= 0.6 * rest.sum() and shares[usual] ** len(first) < 0.001
        if is_sequence or (differ and expected > 2.9 and np.bincount(keys)[keys].min() > 1):
            return True
    return False


def _come_in_sets(keys: Ints) -> bool:
    """Whether many keys have the same few rows each, and those are close together."""
    sizes, first = np.bincount(keys), np.unique(keys, return_index=True)[1]
    usual = int(np.bincount(sizes).argmax())
    is_even = len(first) >= 10 and 2 <= usual <= 20 and np.mean(sizes == usual) >= 0.8
    return bool(is_even and np.quantile(np.arange(len(keys)) - first[keys], 0.9) < len(keys) / 5)


def require_one_row_each(selection: Selection, arrival: Sequence[Column]) -> None:
    """Refuse a log in which a column of any name repeats as the identifier of a job's events does.

    A user or a path repeats too, but at random.
    """
    columns = [c for c in selection.columns[:_MOST_COLUMNS] if c not in arrival]
    for key in columns:
        if key.kind not in ("text", "number") or not 3 <= len(key.labels) <= len(key.filled) / 1.25:
            continue
        is_name = key.kind == "text" or key.heading.is_identifier
        is_repeated = is_name and _come_in_sets(key.codes[key.codes >= 0])
        for label in _labelling(columns, ("text", "number")):
            known = (key.codes >= 0) & (label.codes >= 0)
            if label is not key and 2 * known.sum() > len(known):
                is_repeated |= _are_steps(key.codes[known], label.codes[known])
        if is_repeated:
            raise Question(
                f"a request seems to have several rows, with the same {key.name}",
                Offer([{"id_column": key.name}], after="to count each once, at its first time"),
                EACH_A_REQUEST,
            )


def require_no_totals(selection: Selection) -> None:
    """A table that is added up over its queues or hosts must not have their sum as well."""
    for column in selection.columns:
        totals = [label for label in column.labels[:200] if _TOTAL.fullmatch(label)]
        if totals and column.kind == "text" and len(column.labels) > 1:
            raise Question(
                f"the rows whose {column.name} is {totals[0]!r} seem to sum up the others",
                selection.narrowed(column, totals[:1])._replace(before="keep them with"),
                selection.narrowed(column, totals[:1], "!=")._replace(before="the others with"),
            )
