"""What the operator of a system asks, beyond a policy's long-run profit.

This folder offers exact figures on a log with the foresight optimum, the waits, the losses by the
hour, and the search for the best of the rules that routers ship.
"""

from ._hours import Hours, by_the_hour
from ._on_a_log import foresight_profit, score_on_a_log
from ._plain_rules import RIVAL, PlainRule, likeliest_rules, rule_profit
from ._waits import require_waits, waits_in_the_model
