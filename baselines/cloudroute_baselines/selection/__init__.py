"""The policies and agents that a user names, and the traffic that they are to meet."""
