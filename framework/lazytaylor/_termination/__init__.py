"""Whether a run is over, and why. Begin with termination.py, then optimality.py."""
