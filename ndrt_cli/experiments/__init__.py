"""Sweeps: from a config to random problems, timed solves, stored rows and their summaries.

Each folder imports only from those before it: `config`, `storage`, `analysis` and `execution`.
"""
