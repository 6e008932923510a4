"""Choose the few columns on which all signals draw. Start with `search.py`."""
