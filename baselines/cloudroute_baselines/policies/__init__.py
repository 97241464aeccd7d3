"""The routing policies, with a module for each under its full name. `catalogue.py` lists them."""
