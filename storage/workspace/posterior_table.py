"""The table in which a published plan states its posterior."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from ...models.arrays import LARGE, Ints, with_bits
from ...models.city.demand import Demand
from ...models.city.network import City
from ...models.learning.posterior import Posterior
from ..cities import arc_columns
from ..tables import to_arrow, write_table
from ..tables.write import write_parquet

POSTERIOR = "posterior"
_THIN_RATE = 0.1  # requests a day; in a whole day of New York, six arcs in seven have fewer
_BITS, _THIN_BITS = 11, 7  # of a mantissa: within 0.025% and 0.4%, where intervals span several percent
_GROUP_ROWS = 500_000  # at a time, so that the table is never in memory whole


def write_posterior(
    folder: Path, city: City, posterior: Posterior, sample: Demand, tables: str = "csv"
) -> None:
    """The estimates with their intervals, and the demand that the day was planned for.

    A large city's Parquet table is rounded, and leaves the intervals and the draw of thin arcs blank.
    """

    def part(arcs: Ints, brief: bool = False) -> pa.Table:
        full = posterior.demand.rate[arcs] >= _THIN_RATE if brief else np.ones(len(arcs), dtype=bool)
        drawn = {f"sample_{name}": column for name, column in vars(sample.take(arcs[full])).items()}
        columns, estimates = arc_columns(city, arcs), vars(posterior.demand)
        for name, values in (posterior.take(arcs[full]).intervals() | drawn).items():
            column = np.full(len(arcs), np.nan, np.float32)
            if name in estimates:
                column[:] = with_bits(estimates[name][arcs], _THIN_BITS)
            column[full] = with_bits(values, _BITS) if brief else values
            columns[name] = column
        return to_arrow(columns)

    path = folder / f"{POSTERIOR}.{tables}"
    if tables == "csv" or city.arc_count < LARGE:
        write_table(path, part(np.arange(city.arc_count)))
        return
    groups = np.array_split(np.arange(city.arc_count), -(-city.arc_count // _GROUP_ROWS))
    write_parquet(path, (part(arcs, brief=True) for arcs in groups))
