"""A run's folder: its format, and how it is read, written and merged. Start with `rows.py`."""
