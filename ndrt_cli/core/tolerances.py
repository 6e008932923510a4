"""When a fit counts as exact, and when as the best."""

DEFAULT_TOL = 1e-10  # of ‖y‖: a fit with a smaller residual is exact
GAP = 1e-6  # a fit counts as the best if none is better by this share of its objective
RESIDUAL_ROUNDING = 1e-15  # of ‖y‖: what computing a residual can add to it
