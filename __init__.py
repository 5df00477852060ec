"""fairfare: a daily learning job that prices rides, dispatches drivers and pays them without envy.

The names in `__all__` are the public API; every submodule is private. Each name is imported when it is
first used, so that the command line starts at once.
"""

import os as _os
from importlib import import_module as _import_module

__version__ = "0.1.0"

_NAMES_BY_MODULE = {
    ".api.cities": ("generate_city", "load_city", "save_city"),
    ".api.experiments": ("lift",),
    ".api.fitting": ("fit_city",),
    ".api.pyomo_models": ("dispatch_model", "pay_model"),
    ".api.payrolls": ("payroll",),
    ".api.plans": ("Plan", "PlayedDay", "audit", "plan", "play"),
    ".api.quotes": ("quote",),
    ".api.replays": ("Replay", "replay"),
    ".api.workspaces": ("load_metrics", "load_plan"),
    ".api.sweeps": ("sweep",),
    ".models.city.network": ("City",),
    ".models.city.demand": ("Demand",),
    ".models.errors": ("AuditError", "FairfareError", "InputError", "SolveError"),
    ".models.learning.history": ("History",),
    ".models.learning.posterior": ("Elasticity", "Posterior"),
    ".models.pay.minimum": ("MinimumPay",),
    ".models.learning.policies.base": ("Belief", "Policy"),
    ".models.pricing.limits": ("PriceLimits",),
    ".models.city.responses": ("Responses",),
}
__all__ = sorted(name for names in _NAMES_BY_MODULE.values() for name in names)

# Prefect and MLflow report usage unless told otherwise before they are imported.
_os.environ.setdefault("DO_NOT_TRACK", "true")
_os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
_os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
_os.environ.setdefault("MLFLOW_MODEL_CATALOG_URI", "")


def __getattr__(name: str) -> object:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(_import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
