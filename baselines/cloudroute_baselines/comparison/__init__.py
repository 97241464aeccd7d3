"""Several policies side by side, as `compare` and the command of that name show them.

This folder offers `compare` and its result. It chooses the policies, the traffic and the method of
scoring, and it writes the table and the HTML report. Start reading at `_compare.py`.
"""

from ._compare import compare
from ._methods import BriefScores, score_briefly
from ._result import Comparison
from ._scores import Score, money, tables, write_excess
from ._simple_rules import BASELINE, SimpleRule
