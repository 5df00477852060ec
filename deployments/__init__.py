"""Where the flows run: schedules, Prefect servers and MLflow's UI."""
