"""A user's runs beside the entries that come with the package.

This folder offers `load_scorecard` and its result, and reads the runs of a folder and of the
entries. Start reading at `scorecard.py`.
"""
