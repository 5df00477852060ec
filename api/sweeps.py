"""Replaying recorded days over a range of elasticities."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from itertools import islice

import pandas as pd
import pyarrow as pa

from ..models.city.network import City
from ..models.dispatch.registry import warn_of_ignored_shifts
from ..models.errors import InputError
from ..models.evaluation.comparison import Comparison
from ..models.evaluation.sweep import sweep_days
from ..models.learning.policies.registry import make_policy
from ..models.names import DEFAULT_POLICY, FIRST_COME
from ..models.pricing.limits import NO_LIMITS, PriceLimits
from ..reporting.backtest import by_elasticity
from ..reporting.report import REPORT
from ..reporting.report.backtest import sweep_page
from ..reporting.report.page import render
from ..storage.cities import read_demand, read_known_city
from ..storage.outputs import check_output, output_folder
from ..storage.recordings import read_recording
from ..storage.replays import ReplaySettings
from ..storage.tables import write_table
from ..storage.workspace.settings import parse_settings
from ..tasks.replay import count_days
from .cities import check_counts
from .frames import AnyPath, AnyTable, as_file, as_path, as_trip_files
from .replays import city_folder

DAYS = "sweep.csv"
# The range starts below the published estimates of 0.4 to 0.6, and ends well past the point where today's
# fares are best.
ELASTICITIES = (0.3, 0.5, 0.8, 1.2, 1.6, 2.0, 3.0)

_FILES = (DAYS, REPORT)
_COLUMNS = (
    *("revenue", "income", "rides", "unlearnt_revenue", "recorded_trips"),
    *("current_fares_revenue", "current_fares_income", "current_fares_rides"),
    *("repositioned_revenue", "best_multiple", "best_multiple_revenue"),
    *("recorded_income", "same_fare_revenue", "same_fare_rides"),
)


def sweep(
    city: City | AnyPath,
    demand: AnyTable | None = None,
    *,
    trips: AnyTable | Sequence[AnyTable],
    out: AnyPath,
    elasticities: Sequence[float] = ELASTICITIES,
    days: int | None = None,
    policy: str = DEFAULT_POLICY,
    dispatch: str = FIRST_COME,
    seed: int = 0,
    limits: PriceLimits = NO_LIMITS,
    prior: AnyTable | None = None,
    reading: Mapping[str, object] | None = None,
    force: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
    learning: Mapping[str, object] | None = None,
) -> pd.DataFrame:
    """Replay recorded days among riders of other elasticities, as `fairfare sweep` does.

    Args:
        city: A `City`, or its folder, which brings its own `demand.csv`.
        demand: A table with the columns of `demand.csv`, `fare` among them.
        trips: The trip records whose days are played.
        out: The folder for the report and `sweep.csv`.
        elasticities: Riders get each in turn, while the policy starts from the same prior every time.
        days: How many to play. The default is all.
        policy: "pooled", "thompson" or "explore-exploit".
        dispatch: "first-come" or "routes". Surge pricing needs the first.
        seed: The same seed gives the same riders and plans.
        limits: The prices that may be quoted. With `pricing="surge"`, `test_size` is 0.06 and `ramp` is
            0.04 unless they are given, as in a replay.
        prior: A table like `demand.csv` to start learning from, in place of the city's `[prior]`.
        reading: How to read `trips`, by these options of `fit_city`: `columns`, `day_first`,
            `records_timezone`, `max_bad_share` and `weekdays`.
        force: Replace a sweep that is in `out`.
        progress: Called with a label for the elasticity, the days done and the days in all.
        learning: The keys of `[learning]` in `replay.toml`.

    Returns:
        A row for each elasticity and recorded day.
    """
    check_counts(0, seed=seed)
    folder = as_path(out)
    keys = {"name": "sweep", "prices": asdict(limits), "learning": learning or {}}
    settings = parse_settings(ReplaySettings, keys, "The sweep")
    limits, dispatch = settings.prices, limits.dispatch_for(dispatch)
    check_output(folder, _FILES, force=force)
    if not len(elasticities):
        raise InputError("There is no elasticity to try. Give some, such as 0.5 and 1.")
    with ExitStack() as stack:
        network, truth = read_known_city(stack.enter_context(city_folder(city, demand)))
        warn_of_ignored_shifts(network, dispatch)
        prior_file = None if prior is None else stack.enter_context(as_file(prior, "prior"))
        first_guess = read_demand(prior_file, network) if prior_file else None
        learner = make_policy(policy, network, limits=limits, prior=first_guess, settings=settings.learning)
        files = stack.enter_context(as_trip_files(trips, reading))
        recording = read_recording(files, network, truth, prior_file)
    recorded = dict(islice(recording.trips.items(), count_days(days, recording)))
    assumed = Comparison(
        network, truth, seed, limits, trips=recorded, learning=settings.learning, fares=recording.fares
    )

    rows = []
    for elasticity, day, result in sweep_days(
        assumed, learner, dispatch, sorted(set(map(float, elasticities)))
    ):
        rows.append(
            {"elasticity": elasticity, "date": str(day)} | {one: vars(result)[one] for one in _COLUMNS}
        )
        if progress:
            progress(f"Elasticity {elasticity:g}", (len(rows) - 1) % len(recorded) + 1, len(recorded))
    with output_folder(folder, _FILES, force=force) as draft:
        write_table(draft / DAYS, pa.Table.from_pylist(rows))
        page = sweep_page(folder.resolve().name, by_elasticity(rows), recording.hindsight)
        (draft / REPORT).write_text(render(page), encoding="utf-8", errors="replace")
    return pd.read_csv(folder / DAYS)
