"""Measuring one agent: exactly, by simulation, or by its regret.

This folder offers `evaluate`, `simulate`, `estimate_gap`, `regret_map` and `track_regret`, and
`method_for`, which chooses among them. Start reading at `method.py`.
"""
