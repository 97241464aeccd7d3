"""A course of five assignments, and its marker. Start reading at `tasks.py`.

`assignments` has each handout and its solutions, from which the starter code is cut.
"""
