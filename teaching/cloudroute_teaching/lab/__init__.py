"""The lab, in which a student explores a system of two nodes. Its `scripts` run as they are."""
