"""fairfare: a daily learning job that prices rides, dispatches drivers and pays them without envy."""

import os as _os

__version__ = "0.1.0"

# Prefect and MLflow report usage unless told otherwise before they are imported.
_os.environ.setdefault("DO_NOT_TRACK", "true")
_os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
_os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
_os.environ.setdefault("MLFLOW_MODEL_CATALOG_URI", "")
