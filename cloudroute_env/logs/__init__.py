"""Request logs as people export them.

This folder offers `read_log`, which finds the requests in a file. `formats` opens a file as a
table, `cells` reads its values and `columns` describes each column. The modules here decide what
the columns and the rows mean together; start reading at `reading.py`.
"""
