"""What a heading says. That can rule a column out or order the candidates, and no more."""

import re
from enum import IntEnum

from cloudroute_env.support import SECONDS, unit_of


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_TIME = _words("time times timestamp datetime date day ts t epoch stamp clock tm dt instant when")
_FILLER = _words("""at on of the in per utc gmt local unix iso raw job request req call task query
    event log data meta http api interval period bucket window slot half hourly""")
_ARRIVAL = _words("""arrival arrivals arrive arrived arr submit submitted submission received
    receive recv enqueue enqueued queued offered incoming requested accept accepted""")
_CREATION = _words("create created creation open opened issued")
_START = _words("start started starts begin began beginning from")
_SERVING = _words("answer answered pickup dispatch dispatched launch launched connected assigned")
_END = _words("""end ended ends finish finished complete completed completion done stop stopped exit
    depart departure hangup disconnect disconnected dropoff""")
_LATER = _words("""close closed resolved response responded reply replied update updated modified
    deadline due expires expiry expire expiration last eligible scheduled birth dob birthday
    deleted until to""")
TALK = _words("talk talking handle handling aht bill")
_SERVICE = TALK | _words("""service ser svc processing process execution exec run running runtime
    wall wallclock compute inference server""")
DURATION = _words("duration dur")
_RESPONSE = DURATION | _words("latency response resp taken took elapsed rt urt turnaround sojourn")
WAIT = _words("wait waiting waited queue queueing queuing q delay answer asa")
_NO_SERVICE = WAIT | _words("""hold ring idle limit timeout deadline patience connect connection cpu
    think wrap acw ttl age max min gap interarrival inter iat abandon requested estimated expected
    planned suspended first ttfb ttft""")
MEAN = _words("avg average mean aht")
OWNER = _words("""phone tel telephone mobile msisdn ani dnis caller callee account customer user uid
    client ip port pid gid agent operator host session tenant thread worker server node""")
_IDENTIFIER = OWNER - _SERVICE | _words(
    "id uuid guid number no nr num index idx row seq key code status zip version"
)
_ATTRIBUTE = _words("""size bytes kb mb gb length len tokens priority cpu cpus gpu gpus cores nodes
    mem memory level score rating price cost amount weight class type percent pct""")
_REQUESTS = _words("requests reqs calls hits arrivals jobs invocations rps qps tps")
_THINGS = _REQUESTS | _words("""queries transactions contacts volume offered messages events tasks
    orders visits views pageviews tickets chats throughput traffic count counts cnt""")
_AMOUNT = _words("n num number no total sum cumulative rate")
_JOINED = re.compile(
    r"(?!(?:timestamp|datetime|update|\w*idate|valid|paid|grid|\w*[sc]count|[gpu]?u?id)$)"
    r"((?!(?:milli|micro|nano|[mun])sec).+?)(timestamp|datetime|time|date|id|count|duration|secs?)"
)
_A_REQUEST = ".*request|req|job|call|trace|correlation|ticket|case|transaction|invocation"


class Stage(IntEnum):
    """Which moment of a request a heading names, from the likeliest arrival on."""

    ARRIVAL, ANY, CREATION, START, UNKNOWN, SERVING, END, LATER = range(8)


class Length(IntEnum):
    """Which length of time it names: the service, one that may include waiting, or another."""

    SERVICE, RESPONSE, OTHER = range(3)


_STAGES = {Stage.ARRIVAL: _ARRIVAL, Stage.CREATION: _CREATION, Stage.START: _START}


class Heading:
    """Its `words` are in lower case: "startTime (ms)" has start, time and ms."""

    def __init__(self, text: str) -> None:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text[:200])
        written = re.findall(r"[^\W_]+", spaced.lower())
        parts = [x.groups() if (x := _JOINED.fullmatch(word)) else [word] for word in written]
        self.text, self.words = text, [word for each in parts for word in each]
        self.key = "".join(self.words)
        # "min" is a unit only at the end. Elsewhere it is a minimum.
        units = {w for *_, w in parts if unit_of(w) and (w != "min" or self.words[-1] == w)}
        self._plain = {w for w in self.words if w not in units and not re.fullmatch("h+|mm|ss", w)}
        self.topic = self._plain - _TIME - _FILLER
        self.unit = next((unit_of(w) for w in self.words[::-1] if w in units - {"day"}), None)
        if clock := re.search(r"(?i)\b(?:(h+:mm?)|(mm?:ss))\b(?!:)", text.replace(":mm:", " ")):
            self.unit = "hh:mm" if clock[1] else "mm:ss"
        self.names_a_time = self.has(_TIME | _ARRIVAL) or "at" in self.words[-1:] or bool(self.unit)
        self.is_identifier = self.has(_IDENTIFIER) and not self.has(_TIME | _THINGS)
        self.is_attribute = self.is_identifier or self.has(_ATTRIBUTE)  # Of one request.
        self.may_count = self.has(_THINGS | _AMOUNT | MEAN | {"value", "val", "y"})
        self.identifies_request = bool(re.fullmatch(f"({_A_REQUEST})(id|uuid|idraw)", self.key))

    def has(self, words: frozenset[str] | set[str]) -> bool:
        return not self._plain.isdisjoint(words)

    @property
    def stage(self) -> Stage:
        if self.has(_LATER | _END):
            return Stage.LATER if self.has(_LATER) else Stage.END
        if self.has(_SERVING) or (self.has(_START) and self.has(_SERVICE)):
            return Stage.SERVING
        if not self.topic:
            return Stage.ANY if self.names_a_time or self.has(_FILLER) else Stage.UNKNOWN
        return next((s for s, words in _STAGES.items() if self.topic <= words), Stage.UNKNOWN)

    @property
    def event(self) -> Stage:
        """The stage that a cell such as "JOB_SUBMITTED" names."""
        stages = (_STAGES | {Stage.END: _END}).items()
        return next((stage for stage, words in stages if self.has(words)), Stage.UNKNOWN)

    @property
    def is_length_of_time(self) -> bool:
        """Whether it names how long something took, and not when it happened."""
        is_moment = self.has(_START | _END | _CREATION | _ARRIVAL - _NO_SERVICE)
        is_length = self.has(_SERVICE | _RESPONSE | _NO_SERVICE) and not is_moment
        return is_length or self.has(DURATION | {"latency", "inter", "gap", "delay"})

    @property
    def length(self) -> Length | None:
        """It is None if the column cannot be the service."""
        if self.has(_NO_SERVICE | _THINGS):
            return None
        if self.topic <= _SERVICE | _RESPONSE | MEAN | {"total", "length"}:
            if self.has(_SERVICE):
                return Length.SERVICE
            if self.has(_RESPONSE) or self.key in ("totaltime", "requesttime", "calllength"):
                return Length.RESPONSE
        is_timed = self.names_a_time and self.stage in (Stage.ANY, Stage.UNKNOWN)
        is_timed = is_timed and not self.is_attribute
        return Length.OTHER if is_timed or self.has(DURATION | {"latency", "elapsed"}) else None

    @property
    def names_a_duration(self) -> bool:
        return self.length in (Length.SERVICE, Length.RESPONSE)

    @property
    def counts_requests(self) -> bool:
        """Whether it plainly names a number of requests, as "Calls Offered" and "count" do."""
        rest = self.topic - _THINGS - _AMOUNT - _ARRIVAL
        is_summed = self.has({"request", "req", "call", "job"}) and self.has({"rate", "total"})
        is_counted = (self.has(_THINGS) or is_summed) and not self.has(_TIME)
        return is_counted and all(word[0].isdigit() for word in rest)

    @property
    def names_requests(self) -> bool:
        """Whether that number could hardly be a property of one request."""
        return self.counts_requests and self.has(_REQUESTS | {"request", "req", "call", "offered"})

    @property
    def rate_period(self) -> float | None:
        """The seconds that a rate such as "Requests/s" or "calls per 5 min" is per."""
        text = "_".join(self.words) if "per" in self.words else self.text.lower()
        per = re.search(r"(?:/|(?<![a-z])per)[ _]*(\d*)[ _]*([a-zµ]+)", text)
        if per and (unit := unit_of(per[2])):
            return int(per[1] or 1) * SECONDS[unit]
        return 1.0 if self.has({"rps", "qps", "tps"}) else None
