"""A function in Python, from a file or from a notebook. Start with `programs.py`."""
