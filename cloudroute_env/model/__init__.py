"""The routing problem as mathematics.

This folder offers instances and their files, the rates of a single node, the numbering of states,
the spaces of observations and actions, and the finite MDP. Start reading at `queue.py`.
"""
