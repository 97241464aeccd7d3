"""Measuring one agent: exactly, by simulation, or by its regret. `method.py` chooses among them."""
