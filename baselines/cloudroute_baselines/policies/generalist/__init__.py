"""The `generalist`: one network for every system, which acts with NumPy alone."""
