"""Running agents on the problems of a track, and putting them beside the entries.

`protocol` has the parts of a track, and `scorecard` the tables. Start at `tracks/online.py`.
"""
