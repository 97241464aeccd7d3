"""Several policies side by side, with a table and a report. Start reading at `compare.py`."""
