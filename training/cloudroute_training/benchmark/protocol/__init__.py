"""The parts from which tracks are made. Start reading at `track.py`."""
