"""Long jobs that run on many cores and can be resumed.

This folder offers the paper's study, and the workers and the journal that the benchmark also uses.
"""
