"""Logs whose fields are parted by spaces: the standard ones first, and then any other."""

import itertools
import re
from collections.abc import Callable

from .delimited import uncommented
from .header import find_header
from .lines import TEXT, Layout, extracted
from .table import Standard, require_few_columns
from .text import BLANK

_QUOTED = r'"(?:[^"\\]|\\.)*"'
_FIELD = rf"{_QUOTED}|\[[^\]]*\]|\S+"
_DATE_AND_CLOCK = (
    r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4} \d\d?:\d\d\S*(?: [AaPp][Mm]\b)?(?: [-+]\d{4}\b)?"
)
_BRACKETED_TIME = r"\[(\d\d/\w{3}/\d{4}:[^\]]+)\]"
_REQUEST = rf'{_BRACKETED_TIME} "(?:[^"\\]|\\.)*"'
_TIMERS = rf"{_BRACKETED_TIME} \S+ \S+/\S+ "

# The columns of Amazon's classic load balancer. Its application load balancer has more.
_CLASSIC = (
    "time elb client target request_processing_time target_processing_time "
    "response_processing_time elb_status_code target_status_code received_bytes sent_bytes "
    "request user_agent ssl_cipher ssl_protocol"
)
_APPLICATION = (
    f"type {_CLASSIC} target_group_arn trace domain_name chosen_cert_arn matched_rule_priority "
    "request_creation_time"
)
_BALANCER = r"\d{4}-\d\d-\d\dT\S+ \S+ \S+:\d+ \S+ (?:-?[\d.]+ ){3}\S+ \S+ \d+ \d+ "
_SWF = (
    "job submit_time wait_time run_time processors cpu_time memory requested_processors "
    "requested_time requested_memory status user group executable queue partition preceding_job "
    "think_time"
)


def _mostly(pattern: str, rows: list[str]) -> bool:
    return 2 * sum(re.search(pattern, row[:4096]) is not None for row in rows) > len(rows)


def _by_position(names: list[str], field: str = _FIELD, start: str = r"^\s*") -> list:
    """Columns for the fields that follow `start`, without their quotes."""
    if len(names) > 40:  # A pattern for each would be too large.
        fields = TEXT.str.replace(start, "").str.extract_all(field)
        cells = [fields.list.get(k, null_on_oob=True) for k in range(len(names))]
    else:
        start = start.replace("(\\d", "(?:\\d")
        patterns = (rf"{start}(?:(?:{field})\s+){{{k}}}({field})" for k in range(len(names)))
        cells = list(map(TEXT.str.extract, patterns))
    return [(name, cell.str.strip_chars('"')) for name, cell in zip(names, cells, strict=True)]


def _web_server(rows: list[str]) -> Layout | None:
    """The common and the combined format, with any fields that a site has added at the end."""
    answered = rf"{_REQUEST} \d{{3}} (?:\d+|-)"
    if not _mostly(rf"^\S.* {answered}", rows):
        return None
    before = _REQUEST.replace("(\\d", "(?:\\d")
    columns = extracted(
        {
            "host": r"^(\S+)",
            "user": r"(\S+) \[",
            "time": _BRACKETED_TIME,
            "method": r'\] "([^ "]*)',
            "path": r'\] "[^ "]* ([^ "]*)',
            "status": rf"{before} (\d{{3}})",
            "bytes": rf"{before} \d{{3}} (\d+)",
        }
    )
    tails = [re.split(answered, row[:4096])[-1] for row in rows if re.search(answered, row[:4096])]
    fields = re.findall(_FIELD, tails[len(tails) // 2])[:30]
    names = [f"extra_{k + 1}" for k in range(len(fields))]
    if len(fields) >= 2 and fields[0][0] == fields[1][0] == '"':
        names = ["referrer", "user_agent", *names[:-2]]
    added = _by_position(names, start=rf"{before} \d{{3}} \S+ +")
    for field, column in zip(fields, added, strict=True):
        key = re.match(r"(\w+)=", field)
        columns += extracted({key[1]: rf' {key[0]}"?([^ "]*)'}) if key else [column]
    seconds = ("rt", "urt", "request_time", "upstream_response_time")  # nginx's usual keys.
    return Layout(
        "a web server's log", columns, Standard("time", None, dict.fromkeys(seconds, "s"))
    )


def _haproxy(rows: list[str]) -> Layout | None:
    if not _mostly(rf"{_TIMERS}(?:[-+]?\d+/){{2,4}}\+?\d+ ", rows):
        return None
    before = _TIMERS.replace("(\\d", "(?:\\d")
    patterns = {
        "time": _BRACKETED_TIME,
        "frontend": r"\d\] (\S+) \S+/",
        "backend": r"\d\] \S+ (\S+)/\S+ [-\d]",
        "server": r"\d\] \S+ \S+/(\S+) [-\d]",
        "total_time": rf"{before}(?:[-+]?\d+/)+\+?(\d+) ",
    }
    if _mostly(rf"{_TIMERS}(?:[-+]?\d+/){{4}}", rows):
        patterns["server_time"] = rf"{before}(?:[-+]?\d+/){{3}}(-?\d+)/"
        patterns["status"] = rf"{before}\S+ (\d+)"
    duration = "server_time" if "server_time" in patterns else "total_time"
    units = dict.fromkeys(("server_time", "total_time"), "ms")
    return Layout("HAProxy's log", extracted(patterns), Standard("time", duration, units))


def _amazon(rows: list[str]) -> Layout | None:
    """An application load balancer's `time` is that of the response."""
    names, arrival = _CLASSIC.split(), "time"
    if _mostly(rf"^\w+ {_BALANCER}", rows):
        names = _APPLICATION.split()[: max(len(re.findall(_FIELD, row[: 2**16])) for row in rows)]
        arrival = "request_creation_time" if "request_creation_time" in names else arrival
    elif not _mostly(f"^{_BALANCER}", rows):
        return None
    units = {name: "s" for name in names if name.endswith("processing_time")}
    standard = Standard(arrival, "target_processing_time", units)
    return Layout("a load balancer's log", _by_position(names, rf"{_QUOTED}|\S+"), standard)


def swf_layout(rows: list[str], is_declared: bool) -> Layout | None:
    """The Standard Workload Format: 18 numbers on a line, with -1 for what is not known."""
    shape = r"^\s*\d+(?:\s+-?[\d.]+){17}\s*$"
    jobs = [row for row in rows if not row.lstrip().startswith(";")]
    if not (_mostly(shape, jobs) and (is_declared or _mostly(r"\s-1\s", jobs))):
        return None
    columns = [(n, cell.replace("-1", None)) for n, cell in _by_position(_SWF.split(), r"\S+")]
    units = {name: "s" for name, _ in columns if name.endswith("_time")}
    # A status from 2 to 4 marks one part of a job, which also has a line for the whole.
    ignored = rf"{BLANK}|^\s*;|^\s*(?:\S+\s+){{10}}[234]\s"
    standard = Standard("submit_time", "run_time", units)
    return Layout("the Standard Workload Format", columns, standard, 0, ignored, shape)


def standard_layout(rows: list[str]) -> Layout | None:
    readers: list[Callable[[list[str]], Layout | None]] = [_web_server, _haproxy, _amazon]
    return next(filter(None, (reader(rows) for reader in readers)), None)


def ruled_layout(rows: dict[int, str]) -> Layout | None:
    """Columns of fixed width, which a line of dashes under the header marks, as Slurm's do."""
    lines = list(rows.items())[:20]
    for (_, heading), (line, rule) in itertools.pairwise(lines):
        if re.fullmatch(r" *-{2,}( +-+)+ *", rule):
            spans = [dashes.span() for dashes in re.finditer("-+", rule)]
            columns = [(heading[a:b].strip(), TEXT.str.slice(a, b - a)) for a, b in spans]
            return Layout("text in columns", columns, skip=line + 1)
    return None


def spaced_layout(rows: dict[int, str], comments: dict[int, str]) -> tuple[Layout, bool] | None:
    """Any other log, and whether it has a header. A date and its clock are one field or two."""
    found = []
    for field in (f"{_DATE_AND_CLOCK}|{_FIELD}", _FIELD):
        cells, named = (
            {n: [c.strip('"') for c in re.findall(field, text[: 2**16])] for n, text in pairs}
            for pairs in (rows.items(), ((n, uncommented(c)) for n, c in comments.items()))
        )
        header = find_header(cells, named)
        if header is None or len(header.names) < 2:
            continue
        require_few_columns(len(header.names))
        widths = [len(row) for line, row in cells.items() if line >= header.skip]
        agreeing = widths.count(len(header.names)) / len(widths)
        if header.is_written and agreeing <= 0.5:
            continue
        # Without a field, those after it move left, and only the width of the line shows that.
        count = len(header.names) - 1
        shape = rf"^\s*(?:{field})(?:\s+(?:{field})){{{count},}}" if count <= 40 else None
        layout = Layout(
            "text parted by spaces",
            _by_position(header.names, field),
            skip=header.skip,
            shape=shape if header.is_written else None,
        )
        found.append((layout, header.is_written))
    return max(found, key=lambda pair: pair[1], default=None)
