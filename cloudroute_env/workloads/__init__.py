"""Traffic that need not follow the model: bursts, daily profiles, logs and any job sizes.

This folder offers `Workload` with its loader, `JobSource`, which draws a workload's jobs, the
default capacities that such jobs need, and the hours in which a log is open.
"""

from ._description import describe_workload
from ._job_source import JobSource, phase_rates
from ._room import require_replayable, with_room_for
from ._workload import Workload, WorkloadLike, load_workload
