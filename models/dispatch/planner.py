"""The interface through which the rest of the code uses either kind of dispatch."""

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
    """The instructions to the cars, which are all that is needed to score a dispatch after its day."""

    by_arc: Ints | Floats  # the number of drivers sent for riders or, under first-come, the share sent empty
    cost: float  # the part of the day's driving cost that is fixed before any rider asks


class Takings(NamedTuple):
    """The fares collected, the cost of driving and the number of riders served on one day."""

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
        """Choose prices and what the cars do (the paper's phase 1).

        Args:
            city: The network and the fleet.
            demand: The demand to plan for, on every arc.
            limits: The prices that may be quoted.
            prices: If given, shape (arcs,), the nearest allowed prices are used and only moves are chosen.

        Raises:
            InputError: If the limits allow no price on some arc.
            SolveError: If a solver fails.
        """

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
        correction: float = 0.0,
    ) -> PlanT:
        """Set the drivers' pay for a dispatch (the paper's phase 2), and return the whole plan.

        Args:
            city: The city that the dispatch was made for.
            dispatch: The result of `dispatch`.
            posterior: What is believed about demand.
            rng: Assigns drivers to routes, or draws the simulated days.
            commission: The platform's share of income. It is lowered if the rest cannot fund the pay.
            fair: Whether pay is envy-free. If not, drivers keep their own fares.
            min_pay: Floors on pay, which need `fair`. They are met by raising the potentials.
            correction: A share of income to add to the budget of fair pay. It is usually negative.

        Raises:
            InputError: If the commission is not between 0 and 1, or floors are set without `fair`.
            SolveError: If a solver fails.
        """

    @abstractmethod
    def with_pay(self, city: City, plan: PlanT, fare_share: float | None) -> PlanT:
        """Return the plan with the pay for every move worked out anew.

        Without a `fare_share`, pay follows from the potentials. With one, a ride pays that share of its fare,
        driving without a rider pays its cost, and waiting pays nothing.
        """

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
        """Check a plan against the limits and the terms of pay that it was made under.

        Raises:
            AuditError: If the plan breaks a promise. The message lists the faults.
        """

    @abstractmethod
    def served(self, city: City, dispatch: DispatchT, accepts: Accepts) -> Floats:
        """Return the expected number of riders a day who get a car, shape (arcs,)."""

    @abstractmethod
    def revenue(self, city: City, dispatch: DispatchT, accepts: Accepts) -> float:
        """Return the expected daily income less cost, if riders accept the prices as `accepts` says."""

    @abstractmethod
    def regret(self, city: City, dispatch: DispatchT, demand: Demand, limits: PriceLimits) -> float:
        """Return how much more revenue a day a plan made for `demand` would earn under it; at least 0."""

    @abstractmethod
    def margin_interval(
        self, city: City, dispatch: DispatchT, posterior: Posterior, kept: float
    ) -> tuple[float, float]:
        """Return a 90% predictive interval for the day's `kept * income - cost`, in money."""

    @abstractmethod
    def cars(self, dispatch: DispatchT) -> Cars:
        """Return the part of the dispatch that `realise` needs."""

    @abstractmethod
    def realise(self, city: City, cars: Cars, responses: Responses, rng: np.random.Generator) -> Takings:
        """Return what the cars earned on a day on which riders gave these `responses`."""

    @abstractmethod
    def play(self, city: City, plan: PlanT, riders: Ints, rng: np.random.Generator) -> SimulatedDay:
        """Play one day and return every driver's legs. `riders` holds the arc of each rider who accepts."""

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
