"""One training run, from its recipe to a saved agent. Start reading at `recipes.py`."""
