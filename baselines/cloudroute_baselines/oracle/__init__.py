"""Exact methods, which work on arrays over all states. Start reading at `solve.py`.

`states/space.py` has the notation, which counts time in arrivals and everything as a cost.
"""
