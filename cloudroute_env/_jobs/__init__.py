"""The job-level environment: workloads, request logs, and their replay."""
