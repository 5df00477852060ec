"""What each kind of dispatch can do. The rest of the code works through this, and asks for no kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from ..arrays import Floats, Ints
from ..city.demand import Accepts, Demand
from ..city.network import City
from ..city.responses import Responses
from ..learning.posterior import Posterior
from ..pay.earnings import Nets
from ..pay.minimum import NO_MINIMUM, MinimumPay
from ..pricing.limits import NO_LIMITS, PriceLimits
from .plan import AnyPlan, Dispatch, SimulatedDay

if TYPE_CHECKING:
    from ..pay.problem import PayProblem

DispatchT = TypeVar("DispatchT", bound=Dispatch)
PlanT = TypeVar("PlanT", bound=AnyPlan)


class Cars(NamedTuple):
    """What a dispatch tells the cars."""

    by_arc: Ints | Floats  # the drivers sent for riders or, under first-come, the repositioning share
    cost: float  # as far as it is settled before riders come


class Takings(NamedTuple):
    """Of one day."""

    income: float
    cost: float
    rides: float

    @property
    def revenue(self) -> float:
        return self.income - self.cost


class Planner(ABC, Generic[DispatchT, PlanT]):
    """One kind of dispatch. Get an instance from `registry.planner_named` or `registry.planner_of`.

    Pyomo is slow to import, so a planner imports it only in the methods that solve a model.

    Attributes:
        name: The value of `--dispatch` that selects this kind.
        description: A noun phrase that describes this kind to a reader of the report.
        keeps_shifts: Whether drivers stop at the end of their shifts. If not, they work until the day ends.
        commits_cars: Whether every car gets its route before any rider asks. Only such a dispatch takes
            known orders, the exact search or added constraints.
        better_alternative: The name of a kind that usually earns more, to suggest to the user, or None.
    """

    name: ClassVar[str]
    description: ClassVar[str]
    keeps_shifts: ClassVar[bool]
    commits_cars: ClassVar[bool]
    better_alternative: ClassVar[str | None] = None

    def shift_ends(self, city: City) -> Ints:
        """Return the slot at which each driver stops work under this dispatch, shape (drivers,)."""
        return city.ends if self.keeps_shifts else np.full(len(city.starts), city.slots)

    def car_pools(self, city: City) -> Ints:
        """Label each arc, shape (arcs,), so that riders on arcs with one label compete for the same cars."""
        return np.arange(city.arc_count) if self.commits_cars else city.tail

    @abstractmethod
    def dispatch(
        self, city: City, demand: Demand, limits: PriceLimits = NO_LIMITS, prices: Floats | None = None
    ) -> DispatchT:
        """Phase 1: prices, and what the cars do. Given `prices`, only the latter is chosen."""

    @abstractmethod
    def settle(
        self,
        city: City,
        dispatch: DispatchT,
        posterior: Posterior,
        rng: np.random.Generator,
        *,
        commission: float = 0.0,
        fair: bool = True,
        min_pay: MinimumPay = NO_MINIMUM,
    ) -> PlanT:
        """Phase 2: pay. Unless it is `fair`, drivers keep their own fares."""

    @abstractmethod
    def audit(
        self,
        city: City,
        plan: PlanT,
        *,
        limits: PriceLimits = NO_LIMITS,
        fair: bool = True,
        min_pay: MinimumPay = NO_MINIMUM,
    ) -> None:
        """Raise `AuditError`, naming each broken promise, unless the plan keeps them all."""

    @abstractmethod
    def served(self, city: City, dispatch: DispatchT, accepts: Accepts) -> Floats:
        """Per arc: the riders who get a car on an average day."""

    @abstractmethod
    def revenue(self, city: City, dispatch: DispatchT, accepts: Accepts) -> float:
        """Income less cost on an average day."""

    @abstractmethod
    def regret(self, city: City, dispatch: DispatchT, demand: Demand, limits: PriceLimits) -> float:
        """How much more a plan made for this demand would earn under it."""

    @abstractmethod
    def margin_interval(
        self, city: City, dispatch: DispatchT, posterior: Posterior, kept: float
    ) -> tuple[float, float]:
        """A 90% interval for the share `kept` of the day's income, less its cost."""

    @abstractmethod
    def cars(self, dispatch: DispatchT) -> Cars:
        """What `realise` needs of the dispatch."""

    @abstractmethod
    def realise(self, city: City, cars: Cars, responses: Responses, rng: np.random.Generator) -> Takings:
        """What a day with these answers earned."""

    @abstractmethod
    def play(self, city: City, plan: PlanT, riders: Ints, rng: np.random.Generator) -> SimulatedDay:
        """Each driver's legs on a day when riders accept on these arcs, one entry for each."""

    @abstractmethod
    def nets(self, city: City, plan: PlanT, played: Callable[[], SimulatedDay]) -> Nets:
        """Return what each driver nets, as paid and on their own fares.

        `played` supplies a played day. It is called only if own fares depend on which riders come.
        """

    @abstractmethod
    def pay_problem(
        self, city: City, plan: PlanT, min_pay: MinimumPay, made_for: Callable[[], tuple[Demand, int]]
    ) -> "PayProblem":
        """Return the quadratic program that the potentials of a plan with fair pay solve.

        `made_for` supplies the demand and the seed with which the plan was settled. It is called only if
        the program's weights come from simulated days.
        """

    @abstractmethod
    def best_rate_per_km(self, city: City, demand: Demand, limits: PriceLimits) -> float:
        """Return the single price per km, with no base fare, that earns most under this dispatch."""
