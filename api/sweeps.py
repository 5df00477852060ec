"""Replaying recorded days over a range of elasticities."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import pandas as pd
import pyarrow as pa

from ..models.city.network import City
from ..models.errors import InputError
from ..models.evaluation.gains import Figures
from ..models.evaluation.sweep import sweep_days
from ..models.learning.policies.registry import make_policy
from ..models.names import DEFAULT_POLICY, FIRST_COME
from ..models.pricing.limits import NO_LIMITS, PriceLimits
from ..reporting.report import REPORT
from ..reporting.report.backtest import sweep_page
from ..reporting.report.page import render
from ..storage.cities import read_demand, read_known_city, write_city
from ..storage.outputs import check_output, output_folder
from ..storage.recordings import TripFiles, read_recording
from ..storage.tables import write_table
from ..tasks.replay import count_days
from .cities import as_city, check_counts, with_demand
from .frames import AnyPath, AnyTable, as_file, as_path, as_trip_files, scratch_folder

DAYS = "sweep.csv"
# From half the published estimates, through those at which today's fares are about the best, to well beyond.
ELASTICITIES = (0.3, 0.5, 0.8, 1.2, 1.6, 2.0, 3.0)

_FILES = (DAYS, REPORT)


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
        dispatch: "first-come" or "routes".
        seed: The same seed gives the same riders and plans.
        limits: The prices that may be quoted.
        prior: A table like `demand.csv` to start learning from, in place of the city's `[prior]`.
        reading: How to read `trips`, by these options of `fit_city`: `columns`, `day_first`,
            `records_timezone`, `max_bad_share` and `weekdays`.
        force: Replace a sweep that is in `out`.
        progress: Called with a label for the elasticity, the days done and the days in all.

    Returns:
        A row for each elasticity and recorded day.
    """
    check_counts(0, seed=seed)
    with ExitStack() as stack:
        if isinstance(city, City | tuple) or demand is not None:
            source, network = stack.enter_context(scratch_folder()), as_city(city)
            write_city(source, *((network, None) if demand is None else with_demand(network, demand)))
        else:
            source = as_path(city)
        run_sweep(
            source,
            stack.enter_context(as_trip_files(trips, reading)),
            as_path(out),
            elasticities=elasticities,
            days=days,
            policy=policy,
            dispatch=dispatch,
            seed=seed,
            limits=limits,
            prior=None if prior is None else stack.enter_context(as_file(prior, "prior")),
            force=force,
            progress=progress or (lambda *_: None),
        )
    return pd.read_csv(as_path(out) / DAYS)


def run_sweep(
    folder: Path,
    files: TripFiles,
    out: Path,
    *,
    elasticities: Sequence[float],
    days: int | None,
    policy: str,
    dispatch: str,
    seed: int,
    limits: PriceLimits,
    prior: Path | None,
    force: bool,
    progress: Callable[[str, int, int], None],
) -> dict[float, list[Figures]]:
    """Each elasticity's days, once they and the report are written."""
    check_output(out, _FILES, force=force)
    if not len(elasticities):
        raise InputError("There is no elasticity to try. Give some, such as 0.5 and 1.")
    city, demand = read_known_city(folder)
    learner = make_policy(policy, city, limits=limits, prior=read_demand(prior, city) if prior else None)
    recording = read_recording(files, city, demand, prior)
    trips = dict(islice(recording.trips.items(), count_days(days, recording)))
    played: dict[float, list[Figures]] = {float(elasticity): [] for elasticity in sorted(elasticities)}
    rows = []
    for elasticity, day, figures in sweep_days(
        learner, demand, trips, list(played), dispatch=dispatch, seed=seed
    ):
        played[elasticity].append(figures)
        rows.append({"elasticity": elasticity, "date": str(day), **figures})
        progress(f"Elasticity {elasticity:g}", len(played[elasticity]), len(trips))
    with output_folder(out, _FILES, force=force) as draft:
        write_table(draft / DAYS, pa.Table.from_pylist(rows))
        page = sweep_page(out.resolve().name, played, recording.hindsight)
        (draft / REPORT).write_text(render(page), encoding="utf-8", errors="replace")
    return played
