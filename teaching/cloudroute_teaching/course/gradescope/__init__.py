"""An autograder for Gradescope: `archive.py` writes its zip, and `__main__.py` is what it runs."""
