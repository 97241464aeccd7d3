"""Running agents on the problems of a track, and putting them beside the entries.

This folder offers the runner and its two public forms. `protocol` has the parts of a track,
`learners` our own agents, `tracks` a module for each track, and `scorecard` the tables. Start
reading at `tracks/online.py`.
"""
