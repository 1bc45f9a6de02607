"""Hooks, the registry, options, and the assembly of a method."""
