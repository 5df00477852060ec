"""From trials to the paper's tables: means over seeds, with intervals."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...names import LIVE_POLICIES
from .design import VARIANTS, PaperTable, Trial
from .trials import Figures

Results = Mapping[Trial, Figures]
Row = dict[str, Any]
Measure = Callable[[Figures], float]

CONFIDENCE = 0.95


def _last_revenue(figures: Figures) -> float:
    return figures["expected_revenue"][-1]


def _meter(figures: Figures) -> float:
    return figures.get("meter_revenue", [np.nan])[0]


def _bound(figures: Figures) -> float:
    return figures.get("revenue_bound", [np.nan])[0]


def _mean_regret(figures: Figures) -> float:
    return float(np.mean(figures["regret"]))


def _unfairness(figures: Figures) -> float:
    return figures["unfairness"][0]


def _unfairness_own_fares(figures: Figures) -> float:
    return figures["unfairness_own_fares"][0]


class Claim(NamedTuple):
    """A figure without a unit, which can be set beside the paper's although the cities differ."""

    label: str
    measure: Measure
    policy: str
    over: str | None = None  # the policy whose figure divides it
    paper: tuple[float, ...] = ()  # from its Tables 1 to 4, in the order of VARIANTS
    divisor: Measure | None = None  # that figure, if it is not the same measure


CLAIMS = {
    "oracle_over_meter": Claim(
        "Revenue, oracle over the meter", _last_revenue, "oracle", "oracle", divisor=_meter
    ),
    "oracle_over_bound": Claim(
        "Revenue, oracle over the bound", _last_revenue, "oracle", "oracle", divisor=_bound
    ),
    "oracle_over_fixed_price": Claim(
        "Revenue, oracle over fixed-price",
        _last_revenue,
        "oracle",
        "fixed-price",
        (1.231, 1.233, 1.238, 1.311, 1.188),
    ),
    "unfairness_own_fares": Claim(
        "Unfairness, own fares", _unfairness_own_fares, "oracle", paper=(0.114, 0.172, 0.243, 0.167, 0.178)
    ),
    "unfairness": Claim("Unfairness, fair pay", _unfairness, "oracle", paper=(0.0,) * 5),
    "thompson_regret_over_explore_exploit": Claim(
        "Mean regret, thompson over explore-exploit",
        _mean_regret,
        "thompson",
        "explore-exploit",
        (0.352, 0.382, 0.399, 0.418, 0.383),
    ),
    "thompson_over_oracle": Claim(
        "Last day's revenue, thompson over oracle",
        _last_revenue,
        "thompson",
        "oracle",
        (0.938, 0.927, 0.918, 0.916, 0.927),
    ),
    "pooled_regret_over_thompson": Claim(
        "Mean regret, pooled over thompson", _mean_regret, "pooled", "thompson"
    ),
    "pooled_over_oracle": Claim("Last day's revenue, pooled over oracle", _last_revenue, "pooled", "oracle"),
    "pooled_over_meter": Claim(
        "Last day's revenue, pooled over the meter", _last_revenue, "pooled", "oracle", divisor=_meter
    ),
}

# The paper's 2P, P1 and FP.
_KNOWN_DEMAND = (
    ("oracle", "fair", _unfairness),
    ("oracle", "own-fares", _unfairness_own_fares),
    ("fixed-price", "own-fares", _unfairness_own_fares),
)
_POLICY_ORDER = ("oracle", "fixed-price", *reversed(LIVE_POLICIES))


def estimate(name: str, values: Sequence[float]) -> Row:
    """Return the mean as `name`, and Student's interval (None for one value) with `_low` and `_high`."""
    mean = float(np.mean(values))
    if len(values) < 2:
        return {name: mean, f"{name}_low": None, f"{name}_high": None}
    sd = np.std(np.subtract(values, values[0]), ddof=1)  # so that equal values give exactly 0
    margin = float(stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2) * sd / np.sqrt(len(values)))
    return {name: mean, f"{name}_low": mean - margin, f"{name}_high": mean + margin}


def table_rows(table: PaperTable, results: Results) -> list[Row]:
    """One of Tables 1 to 4, with a row for each of its cells that has trials."""
    if table.learning:
        lines = [({"policy": policy}, "regret", _mean_regret) for policy in _POLICY_ORDER]
    else:
        lines = [({"policy": policy, "pay": pay}, "unfairness", how) for policy, pay, how in _KNOWN_DEMAND]
    return [
        {"variant": variant, **line, "seeds": len(trials)}
        | {"drivers": float(np.mean([figures["drivers"][0] for figures in trials]))}
        | estimate("expected_revenue", [_last_revenue(figures) for figures in trials])
        | estimate(name, [measure(figures) for figures in trials])
        | meter_and_bound(results, variant)
        for line, name, measure in lines
        for variant in table.variants
        if (trials := list(by_seed(results, variant, line["policy"]).values()))
    ]


def meter_and_bound(results: Results, variant: str) -> Row:
    """Average the meter and the bound over the oracle's trials. Each is None if a format 1 trial lacks it."""
    trials = by_seed(results, variant, "oracle").values()
    found = {"meter_revenue": list(map(_meter, trials)), "revenue_bound": list(map(_bound, trials))}
    return {
        name: float(np.mean(values)) if values and np.isfinite(values).all() else None
        for name, values in found.items()
    }


def claim_rows(results: Results) -> list[Row]:
    """Return a row for each claim and variant. Ratios are per seed, so both sides had the same riders."""
    rows = []
    for name, claim in CLAIMS.items():
        for place, variant in enumerate(VARIANTS):
            trials = by_seed(results, variant, claim.policy)
            values = {seed: claim.measure(figures) for seed, figures in trials.items()}
            if claim.over:
                others = by_seed(results, variant, claim.over)
                divisor = claim.divisor or claim.measure
                bases = {seed: divisor(others[seed]) for seed in values if seed in others}
                values = {seed: values[seed] / base for seed, base in bases.items() if base > 0}
            if values:
                rows.append(
                    {"claim": name, "variant": variant, "seeds": len(values)}
                    | estimate("value", list(values.values()))
                    | {"paper": claim.paper[place] if claim.paper else None}
                )
    return rows


def curve_rows(results: Results, days: int) -> list[Row]:
    """The learning curves of Figures 3 to 7, with the baselines as level lines."""
    learned = {trial.variant for trial in results if trial.policy in LIVE_POLICIES}
    rows = []
    for variant in filter(learned.__contains__, VARIANTS):
        for policy in _POLICY_ORDER:
            trials = by_seed(results, variant, policy).values()
            for day in range(days if trials else 0):
                row: Row = {"variant": variant, "policy": policy, "day": day + 1, "seeds": len(trials)}
                for name in ("expected_revenue", "regret"):
                    row |= estimate(name, [one[name][min(day, len(one[name]) - 1)] for one in trials])
                rows.append(row)
    return rows


def day_rows(results: Results) -> list[Row]:
    """Return a row for each day of each trial. All other tables are computed from these figures."""
    names = (
        "revenue",
        "expected_revenue",
        "oracle_revenue",
        "regret",
        "unfairness",
        "unfairness_own_fares",
        "requests",
        "rides",
        "meter_revenue",
        "revenue_bound",
    )
    return [
        {**trial._asdict(), "day": day + 1}
        | {name: figures[name][day] if name in figures else None for name in names}
        for trial, figures in sorted(results.items())
        for day in range(len(figures["regret"]))
    ]


def by_seed(results: Results, variant: str, policy: str) -> dict[int, Figures]:
    """Return the figures of one variant and policy for each seed, in order of seed."""
    seeds = sorted(trial.seed for trial in results if (trial.variant, trial.policy) == (variant, policy))
    return {seed: results[Trial(variant, policy, seed)] for seed in seeds}
