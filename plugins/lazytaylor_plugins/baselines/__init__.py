"""This package has the built-in baselines."""
