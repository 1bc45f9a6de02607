"""This package turns the runs in an MLflow store into one page."""
