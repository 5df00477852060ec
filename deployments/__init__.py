"""Where the flows run: schedules, Prefect servers, the local Dask cluster and MLflow's UI."""
