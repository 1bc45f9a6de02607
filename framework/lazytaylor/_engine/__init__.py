"""Algorithms 1 and 2, the active-set step and the recorder."""
