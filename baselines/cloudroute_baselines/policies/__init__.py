"""The routing policies, with a module for each under its full name.

This folder offers `make_policy`, the kinds of `Policy`, `solve` for the optimal one, and the
formulas behind the indices.
"""
