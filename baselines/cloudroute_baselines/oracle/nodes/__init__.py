"""One node at a time, which takes little work at any number of nodes.

This folder offers the `NodeChain` of a node's job count and the regime, the Lagrangian relaxation
that is built from such chains, the banded elimination that solves them, and a node's loss rate.
"""
