"""How a well-run system behaves, which gives training its horizon, its starts and its scales.

The system is taken to be the pooled queue of docs/fleets.md under its best thresholds. This folder
offers `behaviour_of`.

The memory is that queue's correlation time. It is at least the number of jobs that arrive while one
stays at the slowest server.

A node's ceiling lies a little above the higher of two levels. One is its servers plus twice its
share of the pooled waiting places. The other is where it would best stop if it faced all the jobs
alone. No ceiling lets a job join where outsourcing is better for it. Without ceilings, an
overloaded system with patient jobs traps a learner. Taking a job looks better than outsourcing it
for tens of thousands of steps, so it never sees the states in which a good policy lives.
"""

from functools import lru_cache

from cloudroute_env.model import Instance, is_plain

from ._figures import Behaviour
from ._plain import plain_behaviour
from ._with_contexts import behaviour_with_contexts


@lru_cache(maxsize=4)
def behaviour_of(instance: Instance) -> Behaviour:
    return (plain_behaviour if is_plain(instance) else behaviour_with_contexts)(instance)
