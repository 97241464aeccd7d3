"""Cells as numbers, moments and durations. What cannot be read becomes NaN.

There is a reader for each. It is given a column in batches with `add`, and then gives its
`values`. Nothing is guessed: where a column can be read in two ways, an error says how to choose.
"""
