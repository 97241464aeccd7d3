"""A course of five assignments, and the marking of what students hand in.

This folder offers `write_course` and `grade`. `assignments` has each handout and its solutions,
from which the starter code is cut. Start reading at `tasks.py`.
"""
