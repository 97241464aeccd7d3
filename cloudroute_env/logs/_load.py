"""Whether durations are in the right unit, as far as the load that they would make can show."""

import math

from cloudroute_env.support import SECONDS, Advice, Offer, Question, rounded, write_time

from ._rows import Notes
from ._service import Service, ServiceReader

_MANY_SERVERS = 1000  # Busy all the time. So many are doubted if a request outlasts the whole log,
_MOST_SERVERS = 10_000  # and so many in any case.
_UNITS = ("s", "ms", "us", "ns", "min")


def check_unit(
    service: Service, timer: ServiceReader, mean: float, requests: float, span: float, notes: Notes
) -> None:
    """`mean` is that of the numbers that the `timer` gave, and `span` the seconds of the log."""

    def is_absurd(seconds: float) -> bool:
        return seconds * requests / span > (_MANY_SERVERS if seconds > span else _MOST_SERVERS)

    units = [unit for unit in _UNITS if not is_absurd(mean * SECONDS[unit])]
    busy = float(rounded(mean * requests / span, 2))
    load = f"a mean of {write_time(mean)} would keep {busy:,.0f} servers busy"
    if not timer.form:
        forms = units if service.columns[0].kind == "number" else ["mm:ss", "hh:mm"]
        offer = Offer([{"duration_unit": form} for form in forms], "for a service rate, use")
        notes.append(Advice(f"The unit of {service.name} is unclear.", [offer]))
    elif timer.is_assumed and is_absurd(mean):
        offers = (  # That which comes nearest to a second is first.
            Offer([{"duration_unit": unit}], after=f"for {write_time(mean * SECONDS[unit])}")
            for unit in [*sorted(units, key=lambda u: abs(math.log(mean * SECONDS[u]))), "s"]
        )
        raise Question(f"{service.name} has no unit, and {load}", *offers)
    elif timer.is_assumed:
        offer = Offer([{"duration_unit": "ms"}], "for another unit, use one such as")
        notes.append(Advice(f"{service.name} has no unit and is read as seconds.", [offer]))
    elif is_absurd(mean / 100):
        notes.append(f"Check the unit of {service.name}, as {load}.")
