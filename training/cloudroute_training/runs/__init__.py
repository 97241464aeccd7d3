"""One training run, from its recipe to a saved agent.

This folder offers `train`, `load_agent`, `export_policy`, the shipped agents and the exact learning
curve. Start reading at `recipes.py`.
"""
