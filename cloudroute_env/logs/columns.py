"""The columns of a log: what each one's heading says, and what its first rows hold."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
import polars as pl

from cloudroute_env.support import SECONDS, Floats, Ints, checks, unit_of

from .cells.dates import CLOCK, COMPACT_DATE, date_kind
from .cells.durations import WRITTEN_DURATION
from .cells.numbers import Numbers

SAMPLE_ROWS = 1000
_LEAST_SERIAL = 7  # Fewer numbers may be in order by chance.
_MISSING = r"(?i)^(-*|n/?a|#n/a|nan|nat|null|none|unknown|invalid|\\n|\?)$"
_RANGE = r"(\d\d?):(\d\d) ?[-–] ?(\d\d?):(\d\d)$"
RANGE_END = r" ?[-–] ?\d\d?:\d\d\s*$"


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_TIME = _words("time times timestamp datetime date day ts t epoch stamp clock tm dt instant when")
_FILLER = _words(
    "at on of the in per utc gmt local unix iso raw job request req call task query event log "
    "data meta http api interval period bucket window slot half hourly"
)
_ARRIVAL = _words(
    "arrival arrivals arrive arrived arr submit submitted submission received receive recv "
    "enqueue enqueued queued offered incoming requested accept accepted"
)
_CREATION = _words("create created creation open opened issued")
_START = _words("start started starts begin began beginning from")
_SERVING = _words("answer answered pickup dispatch dispatched launch launched connected assigned")
_END = _words(
    "end ended ends finish finished complete completed completion done stop stopped exit depart "
    "departure hangup disconnect disconnected dropoff"
)
_LATER = _words(
    "close closed resolved response responded reply replied update updated modified deadline due "
    "expires expiry expire expiration last eligible scheduled birth dob birthday deleted until to"
)
_SERVICE = _words(
    "duration dur service ser svc processing process execution exec run running runtime talk "
    "talking handle handling aht wall wallclock compute inference server"
)
_RESPONSE = _words("latency response resp taken took elapsed rt urt turnaround sojourn")
_WAITING = _words(
    "wait waiting waited queue queueing queuing q delay hold answer asa ring idle limit timeout "
    "deadline patience connect connection cpu think wrap acw ttl age max min gap interarrival "
    "inter iat abandon requested estimated expected planned suspended first ttfb ttft"
)
_MEAN = _words("avg average mean aht")
_IDENTIFIER = _words(
    "id uid pid gid uuid guid number no nr num phone tel telephone mobile msisdn ani dnis caller "
    "callee account customer user client index idx row seq key port code status zip ip version"
)
_ATTRIBUTE = _words(
    "size bytes kb mb gb length len tokens priority cpu cpus gpu gpus cores nodes mem memory "
    "level score rating price cost amount weight class type percent pct"
)
_REQUESTS = _words("requests reqs calls hits arrivals jobs invocations rps qps tps")
_THINGS = _REQUESTS | _words(
    "queries transactions contacts volume offered messages events tasks orders visits views "
    "pageviews tickets chats throughput traffic"
)
_COUNT = _words("count counts cnt")
_AMOUNT = _words("n num number no total sum cumulative rate")
_VALUE = _words("value val y")
_METRIC = _words("metric measurement measure field series statistic variable")
_JOINED = re.compile(r"(.{2,}?)(timestamp|datetime|time|date|id|count|duration)")
_WHOLE = _words(
    "timestamp datetime update candidate validate valid paid grid account discount uuid guid"
)


class Stage(IntEnum):
    """Which moment of a request a heading names, from the likeliest arrival on."""

    ARRIVAL = 0
    ANY = 1
    CREATION = 2
    START = 3
    UNKNOWN = 4
    SERVING = 5
    END = 6
    LATER = 7


class Heading:
    """Its `words` are in lower case: "startTime (ms)" has start, time and ms."""

    def __init__(self, text: str) -> None:
        self.text, self.words = text, list[str]()
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text[:200])
        for word in re.findall(r"[^\W_]+", spaced.lower()):
            parts = None if word in _WHOLE else _JOINED.fullmatch(word)
            self.words += parts.groups() if parts else [word]
        self.key = "".join(self.words)
        # "min" is a unit only at the end. Elsewhere it is a minimum.
        units = {w for w in self.words if unit_of(w) and (w != "min" or self.words[-1] == w)}
        self._plain = {w for w in self.words if w not in units and not re.fullmatch("h+|mm|ss", w)}
        self._units = [unit_of(w) for w in self.words if w in units and w != "day"]
        self.topic = self._plain - _TIME - _FILLER

    def has(self, words: frozenset[str]) -> bool:
        return not self._plain.isdisjoint(words)

    @property
    def unit(self) -> str | None:
        """The unit of time that it names, or the form of a clock."""
        if clock := re.search(r"(?i)(h+:)?(mm?)(:ss)?\b", self.text if ":" in self.text else ""):
            return {(True, False): "hh:mm", (False, True): "mm:ss"}.get(
                (bool(clock[1]), bool(clock[3]))
            )
        return self._units[-1] if self._units else None

    @property
    def names_a_time(self) -> bool:
        return self.has(_TIME | _ARRIVAL) or self.words[-1:] == ["at"] or self.unit is not None

    @property
    def stage(self) -> Stage:
        if self.has(_LATER) or self.has(_END):
            return Stage.LATER if self.has(_LATER) else Stage.END
        if self.has(_SERVING) or (self.has(_START) and self.has(_SERVICE)):
            return Stage.SERVING
        if not self.topic:
            return Stage.ANY if self.names_a_time or self.has(_FILLER) else Stage.UNKNOWN
        stages = {Stage.ARRIVAL: _ARRIVAL, Stage.CREATION: _CREATION, Stage.START: _START}
        return next((s for s, words in stages.items() if self.topic <= words), Stage.UNKNOWN)

    @property
    def is_length_of_time(self) -> bool:
        """Whether it names how long something took, and not when it happened."""
        is_moment = self.has(_START | _END | _CREATION) or self.has(_ARRIVAL - _WAITING)
        is_length = self.has(_SERVICE | _RESPONSE | _WAITING)
        return (is_length and not is_moment) or self.has(_words("duration inter gap delay"))

    @property
    def is_waiting_time(self) -> bool:
        return self.has(_words("wait waiting waited queue queueing queuing delay answer asa"))

    @property
    def is_identifier(self) -> bool:
        return self.has(_IDENTIFIER) and not (self.has(_TIME) or self.has(_THINGS))

    @property
    def is_attribute(self) -> bool:
        """Whether it names a property of one request."""
        return self.is_identifier or self.has(_ATTRIBUTE)

    @property
    def duration_rank(self) -> int | None:
        """0 for a service time and 1 for a response time; 2 and 3 if there are other words too.

        It is 4 for any other length of time that may be the service.
        """
        if self.has(_WAITING | _COUNT | _THINGS) or not self.words:
            return None
        known = _SERVICE | _RESPONSE | _MEAN | _words("total length")
        timed = self.names_a_time or self.has(_words("duration latency elapsed"))
        if self.topic <= known and (self.has(_SERVICE) or self.key == "calllength"):
            return 0
        if self.topic <= known and (
            self.has(_RESPONSE) or self.key in ("totaltime", "requesttime")
        ):
            return 1
        is_other = self.is_attribute or not timed or self.stage is not Stage.UNKNOWN
        if is_other and not self.has(_words("duration latency")):
            return None
        return 2 if self.has(_SERVICE) else 3 if self.has(_RESPONSE) else 4

    @property
    def is_mean(self) -> bool:
        return self.has(_MEAN)

    @property
    def counts_requests(self) -> bool:
        """Whether it plainly names a number of requests, as "Calls Offered" and "count" do."""
        known = _THINGS | _COUNT | _AMOUNT | _ARRIVAL
        if any(word not in known and not word[0].isdigit() for word in self.topic):
            return False
        is_per_request = self.has(_words("request req call job")) and self.has(_words("rate total"))
        return (self.has(_THINGS | _COUNT) or is_per_request) and not self.has(_TIME)

    @property
    def names_requests(self) -> bool:
        """Whether that number could hardly be a property of one request."""
        return self.counts_requests and self.has(_REQUESTS | _words("request req call offered"))

    @property
    def may_count(self) -> bool:
        return self.has(_THINGS | _COUNT | _AMOUNT | _VALUE | _MEAN) and not self.is_attribute

    @property
    def rate_period(self) -> float | None:
        """The seconds that a rate such as "Requests/s" or "calls per 5 min" is per."""
        if self.has(_words("rps qps tps")):
            return 1.0
        per = re.search(
            r"(?:/|(?<![a-z])per)[ _]*(\d*)[ _]*([a-zµ]+)",
            "_".join(self.words) if "per" in self.words else self.text.lower(),
        )
        unit = per and unit_of(per[2])
        return int(per[1] or 1) * SECONDS[unit] if per and unit else None

    @property
    def names_metrics(self) -> bool:
        return self.has(_METRIC) and self.topic <= _METRIC | {"name"}

    @property
    def identifies_request(self) -> bool:
        things = ".*request|req|job|call|trace|correlation|ticket|case|transaction|invocation"
        return re.fullmatch(f"({things})(id|uuid|idraw)", self.key) is not None

    @property
    def may_identify_request(self) -> bool:
        return self.identifies_request or self.key in ("id", "job", "call", "request", "taskid")


def stage_of_event(value: str) -> Stage | None:
    """The stage that a cell such as "JOB_SUBMITTED" names."""
    heading = Heading(value)
    stages = {Stage.ARRIVAL: _ARRIVAL | _CREATION, Stage.START: _START, Stage.END: _END}
    return next((stage for stage, words in stages.items() if heading.has(words)), None)


@dataclass(frozen=True, eq=False)
class Column:
    """`sample` is its text in the first rows. `unit` is set if the format defines one."""

    number: int
    heading: Heading
    sample: pl.Series
    unit: str | None = None

    @property
    def name(self) -> str:
        return self.heading.text

    @cached_property
    def filled(self) -> pl.Series:
        return self.sample.filter(~self.sample.str.contains(_MISSING))

    @cached_property
    def has_ranges(self) -> bool:
        """Whether its times are spans such as 09:00-09:30, which look like a time and its zone."""
        if not self.share(_RANGE) > 0.9:
            return False
        found = filter(None, (re.search(_RANGE, cell) for cell in self.filled))
        hour, minute, end_hour, end_minute = np.array([m.groups() for m in found], int).T
        lengths = (60 * (end_hour - hour) + end_minute - minute) % 1440
        return len(set(lengths)) == 1 and len(set(60 * end_hour + end_minute)) > 1

    @cached_property
    def has_hours(self) -> bool:
        """Whether it holds the hour of the day as a whole number."""
        is_named = self.heading.key in ("hour", "hr", "hourofday")
        return is_named and self.share(r"^([01]?\d|2[0-4])(\.0)?$") == 1

    @cached_property
    def kind(self) -> str:
        """It is date, day, clock, duration, number or text."""
        if not self.share(r"\d") >= 0.5:
            return "text"
        if self.has_hours:
            return "clock"
        is_compact = self.share(f"^{COMPACT_DATE}$") > 0.9 and not self.heading.is_identifier
        is_short_day = "date" in self.heading.words and self.share(r"^\d{6}$") > 0.9
        # A number of ten digits or more that spells a date and an hour is no accident.
        is_compact &= self.heading.names_a_time or self.share(r"^\d{10}") > 0.9
        is_numeric = 2 * np.isfinite(self.numbers).sum() >= len(self.filled)
        if is_numeric and not (is_compact or is_short_day):
            return "number"
        cells = self.filled.str.replace(RANGE_END, "") if self.has_ranges else self.filled
        if dated := date_kind(cells):
            return dated
        if self.has_ranges or self.share(f"^{CLOCK}$") >= 0.5:
            return "clock"
        return "duration" if self.share(f"(?i){WRITTEN_DURATION}") >= 0.5 else "text"

    @cached_property
    def numbers(self) -> Floats:
        """The sample as numbers, under the decimal mark that reads the most of it."""
        readings = []
        for decimal in ".,":
            reader = Numbers(self.name, decimal)
            reader.add(self.sample)
            readings.append(reader.values())
            if np.isfinite(readings[0]).sum() == len(self.filled):
                break
        return max(readings, key=lambda values: np.isfinite(values).sum())

    @cached_property
    def labels(self) -> list[str]:
        """Its different values, in the order in which they first occur."""
        return self.filled.unique(maintain_order=True).to_list()

    @cached_property
    def codes(self) -> Ints:
        """For each row of the sample the place of its value in `labels`, and -1 if it has none."""
        places = {label: place for place, label in enumerate(self.labels)}
        return np.array([places.get(cell, -1) for cell in self.sample], np.int64)

    @cached_property
    def counts_up(self) -> bool:
        """Whether its numbers follow the rows, up or down, as a serial number or a clock does."""
        values = self.numbers[np.isfinite(self.numbers)] if self.kind == "number" else np.zeros(0)
        if len(np.unique(values)) < max(0.5 * len(values), _LEAST_SERIAL):
            return False
        return bool(
            abs(np.corrcoef(values.argsort(kind="stable"), range(len(values)))[0, 1]) > 0.97
        )

    @property
    def is_serial(self) -> bool:
        """Whether it counts up by about one for each row."""
        spread = (
            float(np.nanmax(self.numbers) - np.nanmin(self.numbers)) if self.counts_up else np.inf
        )
        return spread < 1.5 * len(self.sample)

    def share(self, pattern: str) -> float:
        """Of the cells that are filled, those which match."""
        return float(self.filled.str.contains(pattern).sum()) / max(len(self.filled), 1)


def position(names: Sequence[str], name: str) -> int:
    """The column called `name`, in any letter case and spacing."""
    if names.count(name) == 1:
        return names.index(name)
    found = [k for k, each in enumerate(names) if Heading(each).key == Heading(name).key]
    if len(found) > 1:
        raise ValueError(f"{len(found)} columns are called {name!r}; rename all but one")
    if not found:
        raise ValueError(f"there is no column {name!r}; {checks.hint(name, names[:50])}")
    return found[0]


def find(columns: Sequence[Column], name: str) -> Column:
    return columns[position([column.name for column in columns], name)]


def find_two(columns: Sequence[Column], name: str, *marks: str) -> list[Column]:
    """The column called `name` or, if there is none, the two that one of the `marks` parts."""
    is_whole = any(column.name.casefold() == name.casefold() for column in columns)
    for mark in marks:
        if mark in name and not is_whole:
            return [find(columns, part.strip()) for part in name.split(mark, 1)]
    return [find(columns, name)]
