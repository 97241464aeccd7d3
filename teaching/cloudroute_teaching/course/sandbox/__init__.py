"""Running a student's code in a confined process. `process.py` is the marker's side of it."""
