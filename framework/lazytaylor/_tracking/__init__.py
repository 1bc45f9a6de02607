"""MLflow and result files."""
