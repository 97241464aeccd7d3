"""Why an agent falls short, from exact values. Start reading at `diagnose.py`.

`estimates.py` stands apart: it checks a learner's advantages and gradients.
"""
