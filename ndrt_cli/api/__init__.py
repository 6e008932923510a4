"""The front door: arguments, labels, options, and many signals."""
