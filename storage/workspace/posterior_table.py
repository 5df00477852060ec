"""The posterior as a table in a plan's folder."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from ...models.arrays import LARGE, Floats, Ints, sums, with_bits
from ...models.city.demand import Demand
from ...models.city.network import City
from ...models.learning.policies.pooled_by_state import StatePosterior, fare_band
from ...models.learning.posterior import Posterior
from ...models.pricing.limits import fares_of
from ..cities import arc_columns
from ..plans import table_path
from ..tables import Table, labels, read_table, to_arrow, write_table
from ..tables.write import write_parquet

POSTERIOR, DESTINATIONS = "posterior", "destinations"
ESTIMATES = ("rate", "value_mean", "value_sd")
SAMPLE = tuple(f"sample_{name}" for name in ESTIMATES)
_WITH_INTERVALS = [f"{name}{end}" for name in ESTIMATES for end in ("", "_low", "_high")]
# An arc with fewer requests a day than this is low-rate, as are six in seven of a whole day in New York.
_LOW_RATE = 0.1
# Mantissa bits kept. They round by at most 0.025% and 0.4%, while the intervals span several percent.
_BITS, _LOW_RATE_BITS = 11, 7
_GROUP_ROWS = 500_000  # Rows are written in groups, so that the whole table is never in memory.


def write_posterior(
    folder: Path, city: City, posterior: Posterior, sample: Demand, tables: str = "csv"
) -> None:
    """Write a row for each arc, with the estimates, their intervals and the demand that was planned for.

    To save space, a large city's Parquet table is rounded, and low-rate arcs have only their estimates. A
    posterior that was learned by state has a row for each of its groups instead.

    Args:
        folder: The plan's folder.
        city: The city that was planned.
        posterior: The posterior over its demand.
        sample: The demand for which the plan was made.
        tables: The file format, "csv" or "parquet".
    """
    if isinstance(posterior, StatePosterior):
        _write_by_state(folder, city, posterior, sample, tables)
        return

    def rows_for(arcs: Ints, compact: bool = False) -> pa.Table:
        full = posterior.demand.rate[arcs] >= _LOW_RATE if compact else np.ones(len(arcs), dtype=bool)
        drawn = {f"sample_{name}": column for name, column in vars(sample.take(arcs[full])).items()}
        columns, estimates = arc_columns(city, arcs), vars(posterior.demand)
        for name, values in (posterior.take(arcs[full]).intervals() | drawn).items():
            column = np.full(len(arcs), np.nan, np.float32)
            if name in estimates:
                column[:] = with_bits(estimates[name][arcs], _LOW_RATE_BITS)
            column[full] = with_bits(values, _BITS) if compact else values
            columns[name] = column
        return to_arrow(columns)

    path = folder / f"{POSTERIOR}.{tables}"
    if tables == "csv" or city.arc_count < LARGE:
        write_table(path, rows_for(np.arange(city.arc_count)))
        return
    groups = np.array_split(np.arange(city.arc_count), -(-city.arc_count // _GROUP_ROWS))
    write_parquet(path, (rows_for(arcs, compact=True) for arcs in groups))


def _write_by_state(folder: Path, city: City, posterior: StatePosterior, sample: Demand, tables: str) -> None:
    """Write each group's requests and its values in multiples of the fare, and each pair's requests."""
    groups, by_group = posterior.departures.city, posterior.by_group
    rate, fare = sums(posterior.departures.group, posterior.demand.rate, 0), fares_of(groups)
    events = rate / np.maximum(by_group.demand.rate, 1e-300)
    columns = {"zone": labels(city.zones, groups.origin), "slot": groups.slot}
    columns["least_fare"] = posterior.least_fare[groups.destination]
    for name, values in by_group.intervals().items():
        columns[name] = (values * events if name.startswith("rate") else values / fare).astype(np.float32)
    drawn = rate, *(posterior.departures.mean(money) / fare for money in (sample.value_mean, sample.value_sd))
    columns |= {name: values.astype(np.float32) for name, values in zip(SAMPLE, drawn, strict=True)}
    write_table(folder / f"{POSTERIOR}.{tables}", columns)
    by_pair = sums(_pair(city, city.origin, city.destination), posterior.demand.rate, 0)
    origin, destination = np.divmod(pairs := np.flatnonzero(by_pair), len(city.zones))
    ends = {"origin": labels(city.zones, origin), "destination": labels(city.zones, destination)}
    write_table(folder / f"{DESTINATIONS}.{tables}", ends | {"rate": by_pair[pairs].astype(np.float32)})


def read_posterior(folder: Path, city: City) -> dict[str, Floats]:
    """Return the columns of the posterior in a plan's folder by name, each of shape (arcs,)."""
    if table_path(folder, DESTINATIONS).exists():
        return _read_by_state(folder, city)
    table = _read(folder, city, "origin", "destination", "slot")
    return _columns(table, table.arcs(city), city.arc_count)


def _read_by_state(folder: Path, city: City) -> dict[str, Floats]:
    """Spread each group over its arcs: values by their fares, and requests by their pairs' requests.

    An arc's requests are far less certain than its group's, so their interval is NaN.
    """
    table = _read(folder, city, "zone", "slot", "least_fare")
    state = city.state(table.zones("zone"), table.integers("slot", 0, city.slots - 1))
    least_fare, band = np.unique(table.numbers("least_fare", 0), return_inverse=True)
    columns = _columns(table, state * len(least_fare) + band, city.state_count * len(least_fare))
    group = city.tail * len(least_fare) + fare_band(city, least_fare)

    pairs = read_table(table_path(folder, DESTINATIONS), ["origin", "destination", "rate"], zones=city.zones)
    pair, rate = _pair(city, pairs.zones("origin"), pairs.zones("destination")), pairs.numbers("rate", 0)
    pairs.check()
    share = sums(pair, rate, len(city.zones) ** 2)[_pair(city, city.origin, city.destination)]
    share /= np.maximum(sums(group, share, 0), 1e-300)[group]
    unknown = dict.fromkeys(("rate_low", "rate_high"), np.full(city.arc_count, np.nan))
    return unknown | {
        name: one[group] * (share if "rate" in name else fares_of(city))
        for name, one in columns.items()
        if name not in unknown
    }


def _read(folder: Path, city: City, *keys: str) -> Table:
    return read_table(table_path(folder, POSTERIOR), [*keys, *_WITH_INTERVALS], SAMPLE, zones=city.zones)


def _columns(table: Table, place: Ints, size: int) -> dict[str, Floats]:
    """Return the table's figures by name, each of shape (size,), with every row at its `place`."""
    stated = {name: table.numbers(name, blank=True) for name in (*_WITH_INTERVALS, *SAMPLE) if name in table}
    table.check()
    return {name: sums(place, values, size) for name, values in stated.items()}


def _pair(city: City, origin: Ints, destination: Ints) -> Ints:
    return origin * np.int64(len(city.zones)) + destination
