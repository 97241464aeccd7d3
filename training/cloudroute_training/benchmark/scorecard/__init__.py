"""A user's runs beside the entries that come with the package. Start reading at `scorecard.py`."""
