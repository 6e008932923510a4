"""The compiled search over supports. Importing any module here loads Numba."""
