"""Exact methods, which work on arrays over all states and know no policy by name.

This folder offers the spaces of states, the Markov chain of a policy, the optimum with its
certificate, the same for given arrival times, and upper bounds for systems that are too large to
solve. Start reading at `states/`.
"""
