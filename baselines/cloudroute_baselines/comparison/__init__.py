"""Several policies side by side, as `compare` and the command of that name show them.

This folder offers `compare` and its result. It chooses the policies, the traffic and the method of
scoring, and it writes the table and the HTML report. Start reading at `compare.py`.
"""
