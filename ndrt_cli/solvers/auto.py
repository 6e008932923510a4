auto = None
