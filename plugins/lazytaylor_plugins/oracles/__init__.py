"""This package has the built-in oracles."""
