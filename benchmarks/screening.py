"""How many clean days are set aside, how many faulty ones are caught, and how far the rest move prices."""

import argparse
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fairfare.models.arrays import Bools, Floats, dot
from fairfare.models.city.network import City
from fairfare.models.city.responses import Responses
from fairfare.models.day import DaySteps, LearnerState
from fairfare.models.learning.policies.registry import make_policy
from fairfare.models.learning.posterior import Posterior
from fairfare.models.learning.screening import screen_day
from fairfare.models.learning.screening.recent_days import Suspicion
from fairfare.models.learning.trust import mark_trusted
from fairfare.models.names import ROUTES
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.recorded import RecordedSimulator
from fairfare.models.simulation.riders import FIRST_DAY, Simulator
from fairfare.models.simulation.scenario import SCENARIOS
from fairfare.storage.cities import read_known_city
from fairfare.storage.trips.orders import trips_by_day

from .measure import print_table

Accident = Callable[[City, Responses], Responses]
Answer = Callable[[date, Floats], Responses]

CITIES = {60: (2, 3, 10), 250: (3, 4, 40), 1000: (5, 8, 150), 4000: (16, 8, 500)}  # zones, slots, drivers
FIRST_ACCIDENT = 4  # the day from which each accident is also tried on the day's responses
NO_ACCIDENT = "clean responses"  # how far two days move prices when nothing is wrong with them
_TOLERATED = 0.03
# `benchmarks.quote_logs` counts the clean days set aside among riders with trips of their own.
_SCENARIOS = {name: scenario for name, scenario in SCENARIOS.items() if not scenario.has_trips}


def _late(city: City, day: Responses) -> Bools:
    return city.slot[day.arc] >= int(0.75 * city.slots)


def _resized(day: Responses, factor: float) -> Responses:
    rng = np.random.default_rng(0)
    accepts, declines = (rng.poisson(factor * count) for count in (day.accepts, day.requests - day.accepts))
    return Responses.tally(day.arc, day.price, accepts + declines, accepts)


def _part_priced(day: Responses, every: int, factor: float) -> Responses:
    return replace(day, price=np.where(np.arange(len(day.arc)) % every, day.price, factor * day.price))


ACCIDENTS: dict[str, Accident] = {
    "prices in cents": lambda _, day: _part_priced(day, 1, 100),
    "a tenth in cents": lambda _, day: _part_priced(day, 10, 100),
    "prices divided by 100": lambda _, day: _part_priced(day, 1, 0.01),
    "prices doubled": lambda _, day: _part_priced(day, 1, 2),
    "a third of prices tripled": lambda _, day: _part_priced(day, 3, 3),
    "outage": lambda _, day: replace(day, accepts=0 * day.accepts),
    "outage in the last quarter": lambda city, day: replace(day, accepts=day.accepts * ~_late(city, day)),
    "last quarter missing": lambda city, day: day.take(~_late(city, day)),
    "inverted": lambda _, day: replace(day, accepts=day.requests - day.accepts),
    "only accepts": lambda _, day: Responses.tally(day.arc, day.price, day.accepts, day.accepts),
    "five times the quotes": lambda _, day: _resized(day, 5),
    "a fifth of the quotes": lambda _, day: _resized(day, 0.2),
    "every quote twice": lambda _, day: replace(day, requests=2 * day.requests, accepts=2 * day.accepts),
    "empty": lambda _, day: day.take(day.arc < 0),
}


@dataclass(frozen=True, eq=False)
class Morning:
    """The daily loop on one morning. It learns only from the days that pass the screening."""

    day: date
    state: LearnerState

    @property
    def city(self) -> City:
        return self.state.steps.policy.city

    @cached_property
    def posterior(self) -> Posterior:
        return self.state.posterior(self.day)

    @cached_property
    def price(self) -> Floats:
        steps = self.state.steps
        return steps.dispatch(self.city, steps.sample(self.day, self.posterior)).price

    def judge(self, responses: Responses, **changes: Any) -> Suspicion | None:
        """Screen the responses without learning from them. `changes` replace arguments of `screen_day`."""
        known: dict[str, Any] = {"forecast": self.posterior, "published": self.price}
        known |= {"recent": self.state.recent, "previous_suspicion": self.state.previous_suspicion}
        return screen_day(
            self.city, self.day, mark_trusted(self.city, responses, [self.price]), **known | changes
        )

    def then(self, day: date, responses: Responses) -> "Morning":
        """The morning of a later day, after this one's responses."""
        return Morning(day, self.state.observe(self.day, responses, self.price, self.posterior))


def mornings(
    city: City, days: Sequence[date], answer: Answer, policy_name: str = "pooled", dispatch: str = ROUTES
) -> list[Morning]:
    policy = make_policy(policy_name, city)
    every = [Morning(days[0], LearnerState(DaySteps(policy, dispatch), policy.blank()))]
    for day in days[1:]:
        every.append(every[-1].then(day, answer(every[-1].day, every[-1].price)))
    return every


def price_moves(start: Morning, later: Sequence[date], answer: Answer) -> dict[str, float]:
    """By accident: how far two days of it move the mean price from that of a workspace without them."""
    city, unfed = start.city, [start, *(replace(start, day=day) for day in later)]
    requests, moves = unfed[-1].posterior.demand.rate, {}
    for name, accident in (ACCIDENTS | {NO_ACCIDENT: lambda _, day: day}).items():
        morning = start
        for without in unfed[1:]:
            morning = morning.then(without.day, accident(city, answer(morning.day, morning.price)))
            if morning.state.evidence is start.state.evidence:  # its plan is made only once
                vars(morning).update(posterior=without.posterior, price=without.price)
        moves[name] = dot(requests, morning.price) / dot(requests, unfed[-1].price) - 1
    return moves


@dataclass
class Tally:
    clean: list[bool] = field(default_factory=list)  # whether each day was set aside
    caught: list[dict[str, bool]] = field(default_factory=list)
    moves: list[dict[str, float]] = field(default_factory=list)

    def add(self, name: str, every: Sequence[Morning], answer: Answer) -> None:
        for number, morning in enumerate(every, start=1):
            city, responses = morning.city, answer(morning.day, morning.price)
            if suspicion := morning.judge(responses):
                print(f"{name}, {morning.day}: {suspicion.cause}")
            self.clean.append(bool(suspicion))
            if number >= FIRST_ACCIDENT:
                faulty = {kind: accident(city, responses) for kind, accident in ACCIDENTS.items()}
                self.caught.append({kind: bool(morning.judge(day)) for kind, day in faulty.items()})
            if number >= FIRST_ACCIDENT and number + 2 <= len(every):
                self.moves.append(price_moves(morning, [one.day for one in every[number:][:2]], answer))

    def cell(self, accident: str) -> str:
        moves = np.abs([one[accident] for one in self.moves])
        caught = sum(one.get(accident, False) for one in self.caught) / len(self.caught)
        return f"{caught:.0%}, {(moves > _TOLERATED).mean():.0%}, {moves.max():.1%}"


def recorded(folder: Path, trips: Sequence[Path]) -> tuple[City, list[date], Answer]:
    city, demand = read_known_city(folder)
    riders = RecordedSimulator(city, demand, trips_by_day(trips, city, Counter()))
    return city, list(riders.trips), riders.responses


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=40, help="For each scenario and generated city.")
    parser.add_argument("--policy", default="pooled")
    parser.add_argument("--dispatch", default=ROUTES)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--requests", type=int, nargs="*", choices=CITIES, default=CITIES)
    parser.add_argument("--city", type=Path, help="A fitted city, for recorded days.")
    parser.add_argument("--trips", type=Path, nargs="+", help="Their trip records.")
    options = parser.parse_args(arguments)
    days = [FIRST_DAY + timedelta(number) for number in range(options.days)]
    runs: list[tuple[str, str, City, list[date], Answer]] = []
    for requests in options.requests:
        for number, (label, scenario) in enumerate(_SCENARIOS.items()):
            seed = options.seed * len(_SCENARIOS) + number
            riders = Simulator(
                *generate_city(*CITIES[requests], requests, seed), seed=seed, scenario=scenario
            )
            runs.append((f"{requests:,} requests", label, riders.city, days, riders.responses))
    if options.trips:
        runs.append(("Recorded", options.city.name, *recorded(options.city, options.trips)))
    columns = defaultdict[str, Tally](Tally)
    for name, label, city, dates, answer in runs:
        every = mornings(city, dates, answer, options.policy, options.dispatch)
        columns[name].add(f"{name}, {label}", every, answer)
    print(
        f"Days caught; pairs of days that moved the mean price by over {_TOLERATED:.0%}; the largest move.\n"
    )
    rows = [[name, *(one.cell(name) for one in columns.values())] for name in (*ACCIDENTS, NO_ACCIDENT)]
    rows.append(
        ["Clean days set aside", *(f"{sum(one.clean)} of {len(one.clean)}" for one in columns.values())]
    )
    print_table(("A day of", *columns), rows)


if __name__ == "__main__":
    main()
