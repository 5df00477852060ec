"""Writing the posterior as a table in a plan's folder."""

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
# An arc with fewer requests a day than this is low-rate, as are six in seven of a whole day in New York.
_LOW_RATE = 0.1
# Mantissa bits kept. They round by at most 0.025% and 0.4%, while the intervals span several percent.
_BITS, _LOW_RATE_BITS = 11, 7
_GROUP_ROWS = 500_000  # Rows are written in groups, so that the whole table is never in memory.


def write_posterior(
    folder: Path, city: City, posterior: Posterior, sample: Demand, tables: str = "csv"
) -> None:
    """Write a row for each arc, with the estimates, their intervals and the demand that was planned for.

    To save space, a large city's Parquet table is rounded, and low-rate arcs have only their estimates.

    Args:
        folder: The plan's folder.
        city: The city that was planned.
        posterior: The posterior over its demand.
        sample: The demand for which the plan was made.
        tables: The file format, "csv" or "parquet".
    """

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
