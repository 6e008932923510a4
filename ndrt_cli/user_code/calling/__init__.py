"""What a call of a solver is in either language: the order of its arguments, and its reply."""
