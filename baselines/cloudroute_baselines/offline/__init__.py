"""Logged data for offline learning, and the exact values that estimates from it should find."""
