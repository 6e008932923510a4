auto=None
