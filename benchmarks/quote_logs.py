"""Whether `pooled` learns correctly from a real fleet's kind of quote log. No figure depends on the clock."""

import argparse
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from fairfare.models.simulation.values import Law

from . import quote_log_runs as runs
from .measure import print_table
from .quote_log_runs import EARLIER_DAYS, HISTORIES, TESTED, Outcome
from .towns import Town

SIZES = (300, 1_000, 10_000, 150_000)  # requests a day
RIDERS = ((0.6, 0.55), (0.2, 1.0), (0.9, 0.3), (0.4, 0.8))  # acceptance and elasticity at today's fares
# The days of our own plans that come first, and the days of forced prices.
FORCED = {
    "On the first day": (0, 1),
    "After 7 normal days": (7, 1),
    "For 4 days, after 3 normal days": (3, 4),
}
_SEEDS_APART = 1_000  # more than one seed's towns and their copies, so that two seeds share no town
_SOUND = 0.5  # of the oracle's revenue; a plan that earns this much is imperfect at worst, and not absurd
_MISSING = "not reported"


@dataclass(frozen=True)
class Effort:
    """How much is played."""

    every_nth_town: int = 1
    history_days: tuple[int, ...] = (1, 7, 60)
    coverage_copies: int = 15  # of each town; 180 runs measure a coverage of 90% to within about 4 points
    prior_day: int = 30
    recovery_limit: int = 12
    fixed_fare_days: range = range(30, 101, 5)


QUICK = Effort(4, (1, 7), 4, 10, 6, range(30, 31))


@dataclass
class Benchmark:
    """Runs cases, each at most once, and makes the tables of them."""

    towns: list[Town]
    effort: Effort
    map: Callable[..., Iterable[Outcome]]
    verbose: bool
    _done: dict[tuple[Any, ...], Outcome] = field(default_factory=dict)

    def run(self, play: Callable[..., Outcome], towns: Sequence[Town], *arguments: Any) -> list[Outcome]:
        """The outcome of `play` in each town."""
        new = [town for town in towns if (play, town, *arguments) not in self._done]
        for town, outcome in zip(new, self.map(partial(_play, play, arguments), new), strict=True):
            self._done[play, town, *arguments] = outcome
            if self.verbose:
                print(
                    f"{play.__name__}{arguments}; {town}; seed {town.seed}: {_details(outcome)}", flush=True
                )
        return [self._done[play, town, *arguments] for town in towns]

    def history(self) -> None:
        lengths, rows = self.effort.history_days, []
        for kind in HISTORIES:
            changes = np.array(
                [one.figures for one in self.run(runs.after_history, self.towns, kind, lengths)]
            )
            cells = [f"{abs(after).mean():.1%} / {max(after, key=abs):+.1%}" for after in changes.T]
            rows.append([kind, *cells, self.towns[abs(changes).max(axis=1).argmax()]])
        days = (f"After {length} day{'s' * (length > 1)}, mean / worst" for length in lengths)
        print_table(("Mean price against the true prior's plan, by history", *days, "Worst town"), rows)

    def elasticity(self) -> None:
        rows = []
        for kind in (kind for kind in HISTORIES if kind != TESTED):
            outcomes = self.run(runs.after_history, self.towns, kind, self.effort.history_days)
            pairs = [(one.elasticities[0], after) for one in outcomes for after in one.elasticities[1:]]
            known = [(prior, after) for prior, after in pairs if prior and after]
            if len(known) < len(pairs):
                rows.append([kind, _MISSING, _MISSING])
                continue
            change = np.array([after.estimate / prior.estimate - 1 for prior, after in known])
            width = np.array([(after.high - after.low) / (prior.high - prior.low) for prior, after in known])
            moved = f"{abs(change).mean():.1%} / {max(change, key=abs):+.1%}"
            rows.append([kind, moved, f"{width.mean():.3f} / {width.min():.3f}"])
        header = "Change from the prior's, mean / worst", "Interval's width over the prior's, mean / least"
        print_table(("Elasticity without trusted variation, by history", *header), rows)

    def coverage(self) -> None:
        """The priors' elasticities are right, a third too low and half too high, in turn."""
        found = []
        for copy in range(self.effort.coverage_copies):
            towns = [replace(town, seed=town.seed + copy * len(SIZES) * len(Law)) for town in self.towns]
            outcomes = self.run(runs.after_tests, towns, (1.0, 2 / 3, 1.5)[copy % 3])
            found += [(town, one.elasticities[0]) for town, one in zip(towns, outcomes, strict=True)]

        def row(label: str, chosen: Callable[[Town], bool]) -> Iterator[list[object]]:
            some = [(town.elasticity, estimate) for town, estimate in found if chosen(town)]
            if known := [(truth, one) for truth, one in some if one]:
                covered = np.mean([one.low <= truth <= one.high for truth, one in known])
                error = np.array([one.estimate / truth - 1 for truth, one in known])
                width = np.mean([(one.high - one.low) / truth for truth, one in known])
                errors = f"{error.mean():+.1%} / {max(error, key=abs):+.1%}"
                yield [label, len(known), f"{covered:.0%}", errors, f"{width:.0%}"]
            elif some:
                yield [label, len(some), _MISSING, _MISSING, _MISSING]

        rows = list(row("All towns", lambda _: True))
        for size in SIZES:
            rows += row(f"{size:,} requests a day", lambda town: town.requests == size)  # noqa: B023
        for law in Law:
            rows += row(f"{law} riders", lambda town: town.law is law)  # noqa: B023
        header = "Runs", "Coverage of the 90% interval", "Error, mean / worst", "Width over the truth"
        print_table((f"Elasticity after {EARLIER_DAYS} days of tests on a weather surge", *header), rows)

    def priors(self) -> None:
        towns, day, rows = [town for town in self.towns if town.requests >= 1_000], self.effort.prior_day, []
        for history, (name, factor) in product(
            (0, EARLIER_DAYS) if towns else (), (("Half", 0.5), ("Twice", 2.0))
        ):
            right, wrong = (
                np.array([one.figures[0] for one in self.run(runs.from_prior, towns, multiple, history, day)])
                for multiple in (1.0, factor)
            )
            change = wrong / right - 1
            rows.append(
                [
                    f"{name} the truth, {history or 'no'} days of history",
                    f"{change.mean():+.1%} / {change.min():+.1%}",
                    f"{wrong.mean():.1%} / {wrong.min():.1%}",
                    towns[change.argmin()],
                ]
            )
        header = "Against a true prior, mean / worst", "Share of the oracle, mean / worst", "Worst town"
        print_table((f"Revenue on day {day}, by the prior's elasticity", *header), rows)

    def recovery(self) -> None:
        """The first row shows how long the prior itself takes, which is Gaussian whatever the riders."""
        limit, rows = self.effort.recovery_limit, []
        cases = {"No forced plan": (1.0, 0, 0)} | {
            f"{name} the best price. {when}": (factor, *days)
            for name, factor in (("3 times", 3.0), ("A third of", 1 / 3))
            for when, days in FORCED.items()
        }
        for label, case in cases.items():
            days = np.array(
                [one.figures[0] for one in self.run(runs.after_forced_plan, self.towns, *case, limit)]
            )
            late = int(np.isinf(days).sum())
            mean = f"{'over ' * bool(late)}{np.minimum(days, limit).mean():.1f}"
            worst = f"over {limit} in {late} of {len(days)} towns" if late else f"{days.max():.0f}"
            rows.append([label, mean, worst, self.towns[days.argmax()]])
        print_table(
            (f"Days to reach {runs.RECOVERED:.0%} of the oracle", "Mean", "Worst", "Worst town"), rows
        )

    def fixed_fares(self) -> None:
        by_size = {town.requests: Town(town.requests, None, 1.0, 0.0, town.seed) for town in self.towns}
        towns, days, rows = list(by_size.values()), self.effort.fixed_fare_days, []
        for label, true_prior in (("The true prior", True), ("The city's [prior] alone", False)):
            shares = np.array(
                [one.figures for one in self.run(runs.with_fixed_fares, towns, true_prior, days)]
            )
            by_town = shares.mean(axis=1)
            cells = (f"{share:.1%}" for share in (shares.mean(), by_town.min(), shares.min()))
            rows.append([label, *cells, towns[by_town.argmin()]])
        title = f"Fixed fares, share of the oracle on days {days[0]} to {days[-1]}"
        print_table((title, "Mean", "Worst town's mean", "Worst day", "Worst town"), rows)

    def safeguards(self) -> None:
        """Over all the runs behind the other tables. Every one of their days is clean."""
        rows = []
        for play, label in _RUN_NAMES.items():
            if done := [(key[1], outcome) for key, outcome in self._done.items() if key[0] is play]:
                days, kinds = sum(one.days for _, one in done), Counter[str]()
                for _, one in done:
                    kinds.update(one.set_aside)
                town, worst = max(done, key=lambda pair: len(pair[1].set_aside))
                causes = ", ".join(f"{kind} ({count})" for kind, count in kinds.most_common())
                worst_run = f"{len(worst.set_aside)} of {worst.days}: {town}" if kinds else ""
                held = np.array([share for _, one in done for share in one.held])
                sound, plans = int((held >= _SOUND).sum()), sum(one.plans for _, one in done)
                holds = _count(sound, plans), len(held) - sound
                rows.append([label, *holds, _count(kinds.total(), days), worst_run, causes])
        header = "Sound plans held", "Bad plans held", "Clean days set aside", "Most set aside", "Causes"
        print_table(("Safeguards, by run", *header), rows)


TABLES = {
    "history": Benchmark.history,
    "elasticity": Benchmark.elasticity,
    "coverage": Benchmark.coverage,
    "priors": Benchmark.priors,
    "recovery": Benchmark.recovery,
    "fixed-fares": Benchmark.fixed_fares,
    "safeguards": Benchmark.safeguards,
}
_RUN_NAMES: dict[Callable[..., Outcome], str] = {
    runs.after_history: "History",
    runs.after_tests: "Random tests",
    runs.from_prior: "Right and wrong priors",
    runs.after_forced_plan: "Forced plans",
    runs.with_fixed_fares: "Fixed fares",
}


def all_towns(seed: int) -> list[Town]:
    """Every size with every law. The riders rotate, so that each kind of them meets every law."""
    return [
        Town(size, law, *RIDERS[(row + column) % len(RIDERS)], _SEEDS_APART * seed + row * len(Law) + column)
        for (row, size), (column, law) in product(enumerate(SIZES), enumerate(Law))
    ]


def _play(play: Callable[..., Outcome], arguments: tuple[Any, ...], town: Town) -> Outcome:
    return play(town, *arguments)


def _one_thread() -> None:
    threadpool_limits(1)


def _count(some: int, total: int) -> str:
    return f"{some:,} of {total:,} ({some / max(total, 1):.2%})"


def _details(outcome: Outcome) -> str:
    intervals = (
        f"{one.estimate:.3f} ({one.low:.3f} to {one.high:.3f})" for one in outcome.elasticities if one
    )
    held = (f"a plan held at {share:.0%} of the oracle" for share in outcome.held)
    aside = (f"{count} set aside as {kind}" for kind, count in Counter(outcome.set_aside).items())
    return ", ".join([*(f"{figure:.3f}" for figure in outcome.figures), *intervals, *aside, *held])


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only",
        action="append",
        choices=TABLES,
        help="Print this table alone; may repeat. The safeguards are counted in the other tables' runs.",
    )
    parser.add_argument("--seed", type=int, default=0, help="Draws the towns and their riders.")
    parser.add_argument("--quick", action="store_true", help="Play three towns, and fewer days.")
    parser.add_argument("--town", action="append", type=int, help="Play this town alone, from 0 to 11.")
    parser.add_argument("--processes", type=int, default=1, help="How many towns to play at once.")
    parser.add_argument("--verbose", action="store_true", help="Print each run's figures as well.")
    options = parser.parse_args(arguments)
    effort, towns = QUICK if options.quick else Effort(), all_towns(options.seed)
    if not set(options.town or []) <= set(range(len(towns))):
        parser.error(f"--town takes a number from 0 to {len(towns) - 1}.")
    towns = [towns[number] for number in options.town or range(0, len(towns), effort.every_nth_town)]
    names = options.only if options.only and set(options.only) != {"safeguards"} else TABLES
    _one_thread()
    with ExitStack() as stack:
        benchmark = Benchmark(towns, effort, map, options.verbose)
        if options.processes > 1:
            benchmark.map = stack.enter_context(ProcessPoolExecutor(options.processes, None, _one_thread)).map
        for name, table in TABLES.items():
            if name in names:
                table(benchmark)


if __name__ == "__main__":
    main()
