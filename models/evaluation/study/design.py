"""Which trials a study is made of. Importable without NumPy."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ...errors import InputError
from ...names import BASELINE_POLICIES, DISPATCHES, LIVE_POLICIES, ROUTES


class Variant(NamedTuple):
    """The city as given, or with its fleet or the spread of its riders' values scaled."""

    label: str
    drivers: float = 1.0
    spread: float = 1.0


VARIANTS = {
    "half-drivers": Variant("Half the drivers", drivers=0.5),
    "base": Variant("As given"),
    "double-drivers": Variant("Double the drivers", drivers=2.0),
    "narrow-values": Variant("0.5 times the spread", spread=0.5),
    "wide-values": Variant("1.5 times the spread", spread=1.5),
}


class PaperTable(NamedTuple):
    """What one of the paper's tables compares."""

    title: str
    variants: tuple[str, ...]
    learning: bool


_FLEETS = ("half-drivers", "base", "double-drivers")
_SPREADS = ("narrow-values", "base", "wide-values")
TABLES = {
    "table-1": PaperTable("Table 1. Known demand, by number of drivers", _FLEETS, learning=False),
    "table-2": PaperTable("Table 2. Known demand, by spread of values", _SPREADS, learning=False),
    "table-3": PaperTable("Table 3. Learning, by number of drivers", _FLEETS, learning=True),
    "table-4": PaperTable("Table 4. Learning, by spread of values", _SPREADS, learning=True),
}
REGULARITY = "regularity"
PARTS = (*TABLES, REGULARITY)

MOST_DEFAULT_WORKERS = 8  # Each worker holds the city and its solvers in memory.
# These two limits only catch typing errors.
MOST_SEEDS = 1_000
MOST_DAYS = 10_000


class Trial(NamedTuple):
    """One independent run: a learner for all of the study's days, or a baseline for one."""

    variant: str
    policy: str
    seed: int

    @property
    def name(self) -> str:
        return f"{self.variant}.{self.policy}.{self.seed}"


@dataclass(frozen=True)
class StudyDesign:
    """What is asked of a study."""

    parts: tuple[str, ...] = PARTS
    variants: tuple[str, ...] = tuple(VARIANTS)
    policies: tuple[str, ...] = LIVE_POLICIES
    seeds: int = 3
    first_seed: int = 0
    days: int = 50
    dispatch: str = ROUTES

    def __post_init__(self) -> None:
        _check_names("part of a study", self.parts, PARTS)
        _check_names("variant", self.variants, VARIANTS)
        _check_names("policy", self.policies, (*LIVE_POLICIES, *BASELINE_POLICIES))
        _check_names("dispatch", [self.dispatch], DISPATCHES)
        for name, count, most in (("seeds", self.seeds, MOST_SEEDS), ("days", self.days, MOST_DAYS)):
            if not 1 <= count <= most:
                raise InputError(f"A study cannot have {count} {name}; give a number from 1 to {most:,}.")
        if not 0 <= self.first_seed < 2**32:
            raise InputError(f"The seed is {self.first_seed}; give a whole number from 0 to {2**32 - 1}.")
        if not self.trials() and REGULARITY not in self.parts:
            raise InputError(
                f"{', '.join(self.parts)} has no column for {', '.join(self.variants)}; "
                "choose another table or variant."
            )

    def trials(self) -> list[Trial]:
        """List the trials. The long ones, of learners, come first so that the workers finish at about one
        time.
        """
        learners = [policy for policy in LIVE_POLICIES if policy in self.policies]
        tables = [TABLES[part] for part in self.parts if part in TABLES]
        return [
            Trial(variant, policy, seed)
            for policy in (*learners, *BASELINE_POLICIES)
            for variant in VARIANTS
            if variant in self.variants
            and any(
                variant in table.variants and (table.learning or policy in BASELINE_POLICIES)
                for table in tables
            )
            for seed in range(self.first_seed, self.first_seed + self.seeds)
        ]


def _check_names(kind: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"There is no {kind} named {name!r}; choose from {', '.join(known)}.")
