"""What a sweep computes: its settings, the code that they name, and the problems that they draw.

Start with `settings.py`.
"""
