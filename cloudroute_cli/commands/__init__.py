"""The commands. Each reads its options, calls the library and prints the result.

This folder offers the command functions, which `_main.py` registers.
"""
