"""A user's own functions: in a Python file, in a .m file, or as an object from a notebook.

Each kind is read once into a `Code`, which can be hashed and sent to a worker. A `Host` loads it
there, and owns all that loading creates. Start with `code.py`.
"""
