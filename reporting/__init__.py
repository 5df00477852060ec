"""MLflow tracking, figures and the report."""
