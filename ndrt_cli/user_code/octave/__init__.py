"""A solver in a .m file, run by GNU Octave. Start with `solver.py`."""
