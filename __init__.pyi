# What `__init__.py` exports on first use, for editors and type checkers.

from .api.cities import generate_city, load_city, save_city
from .api.experiments import lift
from .api.fitting import fit_city
from .api.payrolls import payroll
from .api.plans import Plan, PlayedDay, audit, plan, play
from .api.pyomo_models import dispatch_model, pay_model
from .api.quotes import quote
from .api.replays import Replay, replay
from .api.sweeps import sweep
from .api.workspaces import load_metrics, load_plan
from .models.city.demand import Demand
from .models.city.network import City
from .models.city.responses import Responses
from .models.errors import AuditError, FairfareError, InputError, SolveError
from .models.learning.history import History
from .models.learning.policies.base import Belief, Policy
from .models.learning.posterior import Elasticity, Posterior
from .models.pay.minimum import MinimumPay
from .models.pricing.limits import PriceLimits

__version__: str
__all__ = [
    "AuditError",
    "Belief",
    "City",
    "Demand",
    "Elasticity",
    "FairfareError",
    "History",
    "InputError",
    "MinimumPay",
    "Plan",
    "PlayedDay",
    "Policy",
    "Posterior",
    "PriceLimits",
    "Replay",
    "Responses",
    "SolveError",
    "audit",
    "dispatch_model",
    "fit_city",
    "generate_city",
    "lift",
    "load_city",
    "load_metrics",
    "load_plan",
    "pay_model",
    "payroll",
    "plan",
    "play",
    "quote",
    "replay",
    "save_city",
    "sweep",
]
