"""How well a switchback measures the plan's lift. No figure depends on the clock.

The true lift is that of running the plan all the time against never. Except under `learning`, one plan is
made for the prior and used on every day, which lets thousands of days be played in seconds.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from fairfare.models.arrays import Floats
from fairfare.models.experiment.blocks import Blocks, MeasuredDay, Totals
from fairfare.models.experiment.design import Assignment, Design, assign, blocks_of
from fairfare.models.experiment.estimate import METRICS, MIN_DAYS, Lifts, estimate_lifts
from fairfare.models.experiment.sequential import Verdict, stops, verdict
from fairfare.models.pricing.limits import PriceLimits
from fairfare.models.simulation.riders import FIRST_DAY
from fairfare.storage.cities import read_known_city

from .measure import print_table
from .switchback_city import Orders, World, true_lifts
from .switchback_learning import learn
from .towns import PLANNER

DAYS = 28
DATES = [FIRST_DAY + timedelta(number) for number in range(DAYS)]
WEEKDAYS = np.arange(DAYS) % 7
# Cars for each request of a mean hour. At today's fares they serve about 99% and 75% of those who accept.
AMPLE, SCARCE = 0.6, 0.2
HALF = Design(share=0.5)
LIMITS = PriceLimits(pricing="surge", cap_multiple=2.0)
_ZONES, _LEARNING_ZONES, _REQUESTS = 16, 8, 15_000
_TRUTH_MONTHS = 60  # These put the true lift's own error near a tenth of a point.


@cache
def town(cars: float, hours: int = 5, requests: int = _REQUESTS, seed: int = 1) -> World:
    return World.generated(_ZONES, 4 * hours, requests, cars, seed)


def assignment_of(world: World, design: Design, seed: int, day: date) -> Assignment:
    blocks = blocks_of(design, np.ones(world.city.slots, dtype=bool), world.city.slot_minutes)
    return assign(design, blocks, seed, FIRST_DAY, day)


@dataclass(frozen=True, eq=False)
class Case:
    """A city and the plan that is tried in it."""

    world: World
    plan: Orders

    @classmethod
    def planned(cls, world: World, elasticity_factor: float = 1.0, limits: PriceLimits = LIMITS) -> "Case":
        dispatch = PLANNER.dispatch(world.city, world.prior(elasticity_factor), limits)
        return cls(world, world.orders(dispatch))

    @cached_property
    def truth(self) -> Floats:
        rng, weekdays = np.random.default_rng(0), np.tile(WEEKDAYS, _TRUTH_MONTHS)
        weather = self.world.weather(len(weekdays), rng)
        arms = self.plan, self.world.todays_fares
        return true_lifts(*(self.world.play(orders, weekdays, weather, rng).totals for orders in arms))

    def run(self, design: Design, seed: int, only_switching: bool = False) -> Blocks:
        """Play one experiment."""
        world, rng = self.world, np.random.default_rng([seed, 1])
        arms = [assignment_of(world, design, seed, day) for day in DATES]
        if only_switching:
            arms = [
                replace(one, plan=tuple(one.plan[0] ^ (n % 2 > 0) for n in range(len(one.plan))))
                for one in arms
            ]
        on = np.array([one.plan_slots(world.city.slots) for one in arms])[:, :, None]
        orders = Orders(np.where(on, self.plan.multiple, 1.0), on[..., None] * self.plan.share)
        totals = np.array(world.play(orders, WEEKDAYS, world.weather(DAYS, rng), rng).totals)
        return Blocks.of([MeasuredDay(DATES[n], arms[n], Totals(*totals[:, n])) for n in range(DAYS)])

    def accuracy(self, design: Design, seeds: range) -> list[str]:
        return accuracy([(estimate_lifts(self.run(design, seed)), self.truth) for seed in seeds])


ACCURACY = ("True lift in income", "Bias", "Half-width", *(f"Coverage: {name}" for name in METRICS))


def accuracy(results: Sequence[tuple[Lifts | None, Floats]]) -> list[str]:
    """Return the cells of `ACCURACY`, in points. The bias comes with its standard error."""
    low, high = np.array([[one.best[name].interval() for name in METRICS] for one, _ in results if one]).T
    truth = np.array([true for one, true in results if one]).T
    error = 100 * ((low + high) / 2 - truth)[0]
    return [
        f"{100 * truth[0].mean():.1f}",
        f"{error.mean():+.2f} ± {error.std() / np.sqrt(len(error)):.2f}",
        f"{50 * (high - low)[0].mean():.2f}",
        *(f"{share:.1%}" for share in ((low <= truth) & (truth <= high)).mean(axis=1)),
    ]


def coverage(seeds: range) -> Iterator[list[str]]:
    for fleet, cars in (("Ample", AMPLE), ("Scarce", SCARCE)):
        for prior, factor in (("", 1.0), (", prior twice as elastic", 2.0), (", prior half as elastic", 0.5)):
            yield [f"{fleet} cars{prior}", *Case.planned(town(cars), factor).accuracy(HALF, seeds)]
    limited = replace(LIMITS, max_mean_multiple=1.1)
    others = {
        "Ample cars, mean multiple 1.1": (Case.planned(town(AMPLE), limits=limited), HALF),
        "Ample cars, no pickups from other zones": (Case.planned(replace(town(AMPLE), pickup_km=0)), HALF),
        "Ample cars, a share of 0.2": (Case.planned(town(AMPLE)), Design(share=0.2)),
        "Ample cars, 1,000 requests": (Case.planned(town(AMPLE, requests=1_000)), HALF),
        "Ample cars, a day of 2 hours": (Case.planned(town(AMPLE, hours=2)), HALF),
        "Ample cars, a day of 15 hours": (Case.planned(town(AMPLE, hours=15)), HALF),
    }
    for label, (case, design) in others.items():
        yield [label, *case.accuracy(design, seeds)]


def daily_looks(seeds: range) -> Iterator[list[str]]:
    """The shares of experiments that ever reach each conclusion, looking on every day."""
    ample, scarce = town(AMPLE), town(SCARCE)

    def flat(world: World, multiple: float) -> Case:
        return Case(world, Orders(multiple * world.todays_fares.multiple, world.todays_fares.share))

    def deterred(deterrence: float) -> Case:
        return flat(replace(ample, deterrence=deterrence), 1.05)

    cases = {
        "No change, ample cars": flat(ample, 1.0),
        "No change, scarce cars": flat(scarce, 1.0),
        "No change, a day of 2 hours": flat(town(AMPLE, hours=2), 1.0),
        "Fares up 5%, and fewer riders ask": deterred(
            brentq(lambda x: deterred(x).truth[0], 0, 2, xtol=0.02)
        ),
        "Fares up 5%": flat(ample, 1.05),
        "Fares down 15%": flat(ample, 0.85),
        "The plan": Case.planned(ample),
    }
    for label, case in cases.items():
        reached = np.zeros((len(seeds), DAYS + 1, 4), dtype=bool)
        for row, seed in enumerate(seeds):
            blocks = case.run(HALF, seed)
            for days in range(MIN_DAYS, DAYS + 1):
                if lifts := estimate_lifts(blocks.until(DATES[days - 1].toordinal())):
                    gains = [verdict(lifts, name) is Verdict.GAIN for name in ("income", "revenue")]
                    naive = lifts.best["income"].interval()[0] > 0
                    reached[row, days] = gains[0], any(gains), naive, stops(lifts, 0.02)
        ever = reached.any(axis=1)
        first = reached[:, :, 0] | reached[:, :, 3]
        median = np.median(np.where(first.any(axis=1), first.argmax(axis=1), np.inf))
        yield [
            label,
            *(f"{100 * lift:+.1f}" for lift in case.truth[:2]),
            *(f"{share:.1%}" for share in ever.mean(axis=0)),
            f"{median:.0f}" if np.isfinite(median) else "",
        ]


def designs(worlds: dict[str, World], seeds: range) -> None:
    """Print the bias and the half-width for income under each length of block and of burn-in."""
    cases = {label: Case.planned(world) for label, world in worlds.items()}
    rows = [["The true lift", *(f"{100 * case.truth[0]:.1f}" for case in cases.values())]]
    for minutes, burn_in in ((60, 0), (60, 30), (150, 0), (150, 30), (150, 60), (1440, 0)):
        design = Design(share=0.5, block_minutes=minutes, burn_in_minutes=burn_in)
        cells = (case.accuracy(design, seeds) for case in cases.values())
        rows.append([f"{minutes}; {burn_in}", *map(_bias_and_width, cells)])
    uncorrected = []
    for case in cases.values():  # Days that all switch leave nothing to correct the carry-over with.
        runs = (case.run(HALF, seed, only_switching=True) for seed in seeds)
        uncorrected.append(_bias_and_width(accuracy([(estimate_lifts(one), case.truth) for one in runs])))
    rows.append(["150; 30, if every day switched", *uncorrected])
    print_table(("Block; burn-in, in minutes", *cases), rows)


def _bias_and_width(cells: list[str]) -> str:
    return f"{cells[1].split()[0]} ± {cells[2]}"


def learning(seeds: range) -> Iterator[list[str]]:
    for fleet, cars in (("Ample", AMPLE), ("Scarce", SCARCE)):
        world = World.generated(_LEARNING_ZONES, 20, _REQUESTS, cars, 1)
        for prior, factor in (("twice", 2.0), ("half", 0.5)):
            arms = ({day: assignment_of(world, HALF, seed, day) for day in DATES} for seed in seeds)
            runs = (learn(world, factor, one, seed) for one, seed in zip(arms, seeds, strict=True))
            cells = accuracy([(estimate_lifts(blocks), truth) for blocks, truth in runs])
            yield [f"{fleet} cars, prior {prior} as elastic", *cells]


def main(arguments: Sequence[str] | None = None) -> None:
    tables = ("coverage", "looks", "designs", "learning")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cities", nargs="*", type=Path, help="Cities with fares, to compare designs in.")
    parser.add_argument("--only", action="append", choices=tables)
    parser.add_argument("--experiments", type=int, default=200, help="A quarter as many compare the designs.")
    parser.add_argument("--learning", type=int, default=5, help="Experiments for each case that learns.")
    parser.add_argument("--seed", type=int, default=1000, help="The first seed.")
    options = parser.parse_args(arguments)
    seeds, chosen = range(options.seed, options.seed + options.experiments), options.only or tables
    if "coverage" in chosen:
        print_table(("Case", *ACCURACY), coverage(seeds))
    if "looks" in chosen:
        ever = "Gain in income", "Gain in either", "Gain, if the interval were used", "Stop-loss"
        print_table(("Plan", "True income", "True revenue", *ever, "Median day"), daily_looks(seeds))
    if "designs" in chosen:
        worlds = {"Ample cars": town(AMPLE), "Scarce cars": town(SCARCE)}
        worlds["No pickups from other zones"] = replace(town(AMPLE), pickup_km=0)
        for folder in options.cities:
            city, demand = read_known_city(folder)
            worlds[folder.name] = World.scaled(city, demand.rate, _REQUESTS)
        designs(worlds, seeds[: len(seeds) // 4])
    if "learning" in chosen:
        print_table(("Learning", *ACCURACY), learning(seeds[: options.learning]))


if __name__ == "__main__":
    main()
