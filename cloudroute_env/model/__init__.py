"""The routing problem as mathematics: instances, nodes and states. Start reading at `queue.py`."""
