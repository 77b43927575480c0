"""The scenarios of load.py."""
