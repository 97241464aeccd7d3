"""The two compiled simulators: the uniformized chain and the job-level replay.

Each is a `Batch` of independent copies. Start reading at `uniformization.py`.
"""
