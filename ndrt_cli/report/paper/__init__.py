"""The paper's experimental section from stored runs, for `plot --paper`. Start with `output.py`."""
