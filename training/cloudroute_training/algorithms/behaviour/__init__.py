"""How a well-run system behaves, which gives training its horizon, its starts and its scales.

The system is taken to be the pooled queue of docs/fleets.md under its best thresholds. This folder
offers `behaviour_of`.
"""

from functools import lru_cache

from cloudroute_env.model import Instance, is_plain

from ._figures import Behaviour
from ._plain import plain_behaviour
from ._with_contexts import behaviour_with_contexts


@lru_cache(maxsize=4)
def behaviour_of(instance: Instance) -> Behaviour:
    return (plain_behaviour if is_plain(instance) else behaviour_with_contexts)(instance)
