"""What is to be scored: the policies and agents that the user names, and the traffic that they meet.

`compare`, `train`, `export` and the benchmark share it.
"""
