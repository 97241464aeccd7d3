"""Traffic that need not follow the model: bursts, daily profiles, logs and any job sizes.

This folder offers `Workload` with its loader, `JobSource`, which draws a workload's jobs, the
default capacities that such jobs need, and the hours in which a log is open.
"""
