"""A plan together with what it was made from, as the report and `explain` read it."""

import datetime
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..models.arrays import Floats
from ..models.city.demand import Demand
from ..models.city.network import City
from ..models.city.responses import Responses
from ..models.dispatch.plan import AnyPlan, SimulatedDay
from ..models.dispatch.registry import planner_of
from ..models.pay.earnings import Nets
from ..models.pricing.limits import NO_LIMITS, PriceLimits
from ..models.simulation.played import play_day
from ..storage.plans import is_envy_free, read_limits, read_plan, with_own_previous
from ..storage.workspace.cities import planned_city, responses_on
from ..storage.workspace.folder import Workspace
from ..storage.workspace.posterior_table import ESTIMATES, SAMPLE, read_posterior
from ..storage.workspace.published import plan_folder


@dataclass(frozen=True, eq=False)
class PlannedDay:
    """A plan with its city and terms, and whatever is known of the demand and the responses."""

    title: str  # completes "the plan ..."
    city: City
    plan: AnyPlan
    fair: bool = True  # False if drivers keep their own fares
    limits: PriceLimits = NO_LIMITS
    demand: Demand | None = None  # the posterior's estimate, or the known demand
    intervals: dict[str, Floats] | None = None  # the posterior's 90% intervals, such as `rate_low`
    sample: Demand | None = None  # the draw from the posterior that the plan was made for
    workspace: Workspace | None = None
    date: datetime.date | None = None
    responses: Responses | None = None  # the answers to this plan's prices, once they have come

    @cached_property
    def played(self) -> SimulatedDay:
        """The plan played for the riders who accepted or, until they have answered, for a simulated day's."""
        if self.responses is None:
            nobody = Demand(*np.zeros((3, self.city.arc_count)))
            return play_day(self.city, self.demand or nobody, self.plan)[0]
        riders = np.repeat(self.responses.arc, self.responses.accepts)
        return planner_of(self.plan.dispatch).play(self.city, self.plan, riders, np.random.default_rng(0))

    @cached_property
    def nets(self) -> Nets:
        """What each driver nets, as paid and on their own fares."""
        return planner_of(self.plan.dispatch).nets(self.city, self.plan, lambda: self.played)

    def name_of(self, day: datetime.date) -> str:
        """Return a day's label for a reader: its date, or "Day 3" where the workspace numbers its days."""
        label = self.workspace.role.day_label(day) if self.workspace else str(day)
        return f"Day {label}" if isinstance(label, int) else label


def read_planned_day(workspace: Workspace, day: datetime.date) -> PlannedDay:
    """Read a workspace's published plan for a day, with its city, its posterior and any responses to it."""
    folder = plan_folder(workspace, day)
    city = planned_city(workspace, folder)
    label = workspace.role.day_label(day)
    title = f"for day {label}" if workspace.role.numbered else f"for {label}"
    if workspace.role.simulated:
        title += f' of the run "{workspace.folder.name}"'
    planned = with_posterior(read_plan_folder(title, folder, city), folder)
    planned = replace(planned, workspace=workspace, date=day)
    if workspace.role.quoted:
        return replace(planned, responses=dict(responses_on(workspace, city, [day])).get(day))
    return planned


def read_plan_folder(title: str, folder: Path, city: City) -> PlannedDay:
    """Read a plan and its terms, without any demand. `title` completes the phrase "the plan ..."."""
    city = with_own_previous(folder, city)
    return PlannedDay(title, city, read_plan(folder, city), is_envy_free(folder), read_limits(folder))


def with_posterior(planned: PlannedDay, folder: Path) -> PlannedDay:
    """Add the estimates, intervals and sampled demand from the posterior table in a plan's folder."""
    columns = read_posterior(folder, planned.city)
    demand = Demand(*map(columns.pop, ESTIMATES))
    sample = None
    if columns.keys() >= set(SAMPLE):  # a large city's thin arcs have no draw, and their estimates stand in
        pairs = zip(map(columns.pop, SAMPLE), vars(demand).values(), strict=True)
        sample = Demand(*(np.where(np.isnan(drawn), estimate, drawn) for drawn, estimate in pairs))
    return replace(planned, demand=demand, intervals=columns, sample=sample)
