"""`recover`: it checks the options, builds the solver, and verifies each answer.

Start with `recover.py`, and follow it through `call.py`, `solve.py` and `layers.py`.
"""
