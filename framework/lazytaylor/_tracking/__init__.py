"""This package records runs in MLflow and in result files."""
