"""Losses, choosing k, pooling a cohort, and sampling."""
