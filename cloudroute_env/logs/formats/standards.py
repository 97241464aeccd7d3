"""The formats that have a specification: how each is known, and what its columns mean."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from .lines import FIELD, QUOTED, TEXT, Layout, by_position, extracted
from .table import Standard
from .text import BLANK

_TIME = r"\[(\d\d/\w{3}/\d{4}:[^\]]+)\]"
_ANSWERED = rf"\[\d\d/\w{{3}}/\d{{4}}:[^\]]+\] {QUOTED} \d{{3}} (?:\d+|-)"
_COMBINED = f"{_ANSWERED} {QUOTED} {QUOTED}"
_WEB = extracted(
    host=r"^(\S+)",
    user=r"(\S+) \[",
    time=_TIME,
    method=r'\] "([^ "]*)',
    path=r'\] "[^ "]* ([^ "]*)',
    status=rf"\] {QUOTED} (\d{{3}})",
    bytes=rf"\] {QUOTED} \d{{3}} (\d+)",
)
_TIMERS = r"\d\] \S+ \S+/\S+ ((?:[-+]?\d+/){2,4}\+?\d+) "
_EACH = TEXT.str.extract(r"/\S+ ([-\d]+/[-+\d/]+) ").str.split("/").cast(pl.List(pl.Int64))
# The server has a request from the connection on: all of its time but the earlier timers.
_SERVED = _EACH.list.last() - _EACH.list.head(pl.min_horizontal(_EACH.list.len() - 1, 3)).list.sum()
_HAPROXY = [
    *extracted(
        time=_TIME,
        frontend=r"\d\] (\S+) \S+/",
        backend=r"\d\] \S+ (\S+)/\S+ [-\d]",
        server=r"\d\] \S+ \S+/(\S+) [-\d]",
        status=r"/\d+/\+?\d+ (\d{3}) \S+ \S+ \S+ \S{4} ",
    ),
    ("server_time", pl.when(_EACH.list.len() > 3).then(_EACH.list.get(3, null_on_oob=True))),
    ("total_time", _EACH.list.last()),
    ("service_time", pl.when(_EACH.list.min() >= 0).then(_SERVED)),
]
_BALANCER = r"\d{4}-\d\d-\d\dT\S+ \S+ \S+:\d+ \S+ (?:-?[\d.]+ ){3}\S+ \S+ \d+ \d+ "
_CLASSIC = """time elb client target request_processing_time target_processing_time
    response_processing_time elb_status_code target_status_code received_bytes sent_bytes request
    user_agent ssl_cipher ssl_protocol"""
_APPLICATION = f"""type {_CLASSIC} target_group_arn trace domain_name chosen_cert_arn
    matched_rule_priority request_creation_time"""
_AT_TARGET = "target_processing_time", "s", "request_processing_time response_processing_time"
_SWF = """job submit_time wait_time run_time processors cpu_time memory requested_processors
    requested_time requested_memory status user group executable queue partition preceding_job
    think_time"""


def _fields(names: str, after: str = r"^\s*") -> list[tuple[str, pl.Expr]]:
    return by_position(names.split(), rf"{QUOTED}|\S+", after)


class Format(NamedTuple):
    """It is known by a pattern for its `lines`, or else by the `headings` of a table.

    `unit` is that of its `duration` and of the `others`.
    """

    name: str
    arrival: str | None
    stamp: str
    duration: str | None
    unit: str
    others: str = ""
    headings: str = ""
    lines: str = ""
    columns: Sequence[tuple[str, pl.Expr]] = ()
    ignored: str = BLANK

    @property
    def standard(self) -> Standard:
        units = dict.fromkeys([*self.others.split(), self.duration or ""], self.unit)
        return Standard(self.arrival, self.duration, units, self.stamp)


# fmt: off
FORMATS = (
    Format("Traefik's log", "time", "start", "duration", "ms",
           lines=rf"{_COMBINED} \d+ \S+ \S+ \d+ms$",
           columns=[*_WEB, *extracted(duration=r" (\d+)ms$")]),
    Format("ingress-nginx's log", "time", "end", "request_time", "s",
           lines=rf"{_COMBINED} \d+ \d+\.\d{{3}} \[",
           columns=_WEB + _fields("referrer user_agent size request_time", f"{_ANSWERED} ")),
    Format("Amazon S3's log", "time", "start", "total_time", "ms",
           lines=rf"^\S+ \S+ {_TIME} (?:\S+ ){{5}}{QUOTED} ",
           columns=extracted(time=_TIME, total_time=r'" (?:\S+ ){4}(\d+) ')),
    # Apache stamps the start and nginx the end, and their lines look the same.
    Format("a web server's log", "time", "written", None, "s",
           "rt urt request_time upstream_response_time", lines=rf"^\S.* {_ANSWERED}", columns=_WEB),
    Format("HAProxy's log", "time", "start", "service_time", "ms", "server_time total_time",
           lines=_TIMERS, columns=_HAPROXY),
    Format("Envoy's log", "time", "start", "duration", "ms",
           lines=rf'^\[\d{{4}}-\S+\] {QUOTED} \d+ \S+ (?:\S+ \S+ {QUOTED} )?\d+ \d+ \d+ \S+ "',
           columns=extracted(time=r"^\[(\S+)\]", method=r'\] "(\S+)', path=r'\] "\S+ (\S+)',
                             status=r'" (\d+) ', duration=r' \d+ \d+ (\d+) (?:\d+|-) "')),
    Format("Squid's log", "time", "end", "elapsed", "ms", lines=r"^\d+\.\d{3} +\d+ \S+ \w+/\d{3} ",
           columns=_fields("time elapsed client result bytes method url")),
    Format("a load balancer's log", "request_creation_time", "start", *_AT_TARGET,
           lines=rf"^\w+ {_BALANCER}.* \d{{4}}-\S+Z", columns=_fields(_APPLICATION)),
    Format("a load balancer's log", "time", "end", *_AT_TARGET, lines=rf"^\w+ {_BALANCER}",
           columns=_fields(f"type {_CLASSIC}")),
    Format("a load balancer's log", "time", "start", *_AT_TARGET, lines=f"^{_BALANCER}",
           columns=_fields(_CLASSIC)),
    # A status from 2 to 4 marks one part of a job, which also has a line for the whole.
    Format("the Standard Workload Format", "submit_time", "start", "run_time", "s",
           "submit_time wait_time cpu_time requested_time", lines=r"^\s*\d+(?:\s+-?[\d.]+){17}\s*$",
           ignored=rf"{BLANK}|^\s*;|^\s*(?:\S+\s+){{10}}[234]\s",
           columns=[(name, cell.replace("-1", None)) for name, cell in _fields(_SWF)]),
    Format("Traefik's log", "StartUTC", "start", "Duration", "ns", headings="RequestPath"),
    Format("Istio's log", "start_time", "start", "duration", "ms", headings="upstream_cluster"),
    Format("Caddy's log", "ts", "end", "duration", "s", headings="request.uri"),
    Format("CloudFront's log", "date+time", "end", "time-taken", "s", headings="x-edge-location"),
    Format("Microsoft's web log", "date+time", "end", "time-taken", "ms", headings="s-ip"),
    Format("JMeter's results", "timeStamp", "start", "elapsed", "ms", "Latency", headings="label"),
    Format("ApacheBench's results", "seconds", "start", "ttime", "ms", headings="ctime dtime"),
    Format("Vegeta's results", "timestamp", "start", "latency", "ns", headings="attack seq"),
    Format("GNU parallel's log", "Starttime", "start", "JobRuntime", "s", headings="Seq Exitval"),
    Format("Nextflow's trace", "submit", "start", "realtime", "ms", headings="task_id"),
    Format("an HTTP archive", "startedDateTime", "start", "time", "ms"),
    Format("Slurm's accounting", "Submit", "start", "Start..End", "s", "ElapsedRaw", "JobID"),
    Format("Slurm's accounting", "Submit", "start", "ElapsedRaw", "s", headings="JobID"),
)
# fmt: on


def _added(rows: Sequence[str]) -> list[tuple[str, pl.Expr]]:
    """The fields that a site has added to a web server's lines, under their keys or as extra_1."""
    tails = [parts[-1] for row in rows if len(parts := re.split(_ANSWERED, row)) > 1]
    fields = re.findall(FIELD, tails[len(tails) // 2])[:30]
    names = [f"extra_{k + 1}" for k in range(len(fields))]
    if len(fields) >= 2 and fields[0][0] == fields[1][0] == '"':
        names = ["referrer", "user_agent", *names[:-2]]
    keys = (re.match(r"(\w+)=", field) for field in fields)
    columns = zip(keys, by_position(names, FIELD, rf"{_ANSWERED} +"), strict=True)
    return [extracted(**{key[1]: rf' {key[0]}"?([^ "]*)'})[0] if key else x for key, x in columns]


def standard_layout(lines: Sequence[str], is_swf: bool) -> Layout | None:
    """Any 18 numbers look like the Standard Workload Format, unless they have its -1 for none."""
    for each in (each for each in FORMATS if each.lines):
        rows = [line[:4096] for line in lines if not re.match(each.ignored, line)]
        if 2 * sum(re.search(each.lines, row) is not None for row in rows) > len(rows):
            is_numbers = each.ignored != BLANK
            if not is_numbers or is_swf or re.search(r"\s-1\s", rows[0]):
                columns = [*each.columns, *(_added(rows) if each.columns is _WEB else ())]
                shape = each.lines if is_numbers else None
                return Layout(each.name, columns, each.standard, 0, each.ignored, shape)
    return None


def standard_table(names: Sequence[str]) -> Standard | None:
    for each in (each for each in FORMATS if not each.lines):
        needed = re.split(r"\+|\.\.| ", f"{each.arrival} {each.duration} {each.headings}".strip())
        if set(needed) <= set(names):
            return each.standard
    return None
