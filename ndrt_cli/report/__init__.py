"""Summaries → figures and tables."""
