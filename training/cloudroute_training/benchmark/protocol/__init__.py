"""The parts from which tracks are made: problems, what an agent is given, and a folder of runs.

Start reading at `track.py`.
"""
