"""The option `k_factor`, by which a solver is told another sparsity than x has."""

K_FACTOR = "k_factor"


def told_sparsity(k: int, factor: float, n: int) -> int:
    """k times the factor, rounded, and kept between 1 and n."""
    return max(1, round(min(k * factor, n)))
