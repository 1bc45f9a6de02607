"""This package implements the `lazytaylor` command."""
