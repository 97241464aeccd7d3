"""Logged data for offline learning, and the exact values that estimates from it should find.

This folder offers `write_datasets`, `target_policies` and `expected_return`. Start reading at
`datasets.py`.
"""
