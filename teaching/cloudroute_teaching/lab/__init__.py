"""The lab, in which a student explores a system of two nodes in a browser.

This folder offers `lab_page`. The page's scripts are in `scripts`, and run as they are written.
"""
