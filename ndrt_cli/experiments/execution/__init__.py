"""Running trials, on this machine or on a cluster.

Start with `trials.py` for one trial, and `sweep.py` for a run.
"""
