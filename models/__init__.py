"""Mathematics on arrays. Nothing here knows of Prefect, MLflow or files."""
