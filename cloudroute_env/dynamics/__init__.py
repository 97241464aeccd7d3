"""The two simulators, compiled: the uniformized chain and the job-level replay.

This folder offers each as a `Batch` of independent copies, and offers its one-job kernel and the
random streams to other kernels. `StaleBatch` hides the present counts of either. Start
reading at `_uniformized.py`.
"""
