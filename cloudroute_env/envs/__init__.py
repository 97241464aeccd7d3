"""The Gymnasium side: seeding, time limits, autoreset and rendering around a `Batch`.

This folder offers the scalar and vector environment classes, the wrappers, and the `Setting` that
chooses among them.
"""
