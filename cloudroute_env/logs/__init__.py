"""Request logs as people export them, and the parameters that `fit` finds in them.

`formats` opens a file as a table, and `cells` reads its values. The modules here decide what the
columns and the rows mean together. Start reading at `candidates.py`, and then `plan.py`.
"""
