"""Writing simulated quotes as an app would log them: a row for each look at a price."""

from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa

from ..models.city.network import City
from ..models.simulation.quote_log import QuoteLog
from .cities import arc_columns
from .city_settings import clock_minutes
from .tables import write_table
from .tables.arrow import from_numpy
from .tables.times import midnight


def write_quote_log(path: Path, city: City, day: date, log: QuoteLog) -> None:
    """Write the `day`'s log as a response file. Its times are those of the city's wall clock."""
    seconds = midnight(day) + 60 * clock_minutes(city.day_start) + log.second
    arcs = arc_columns(city, log.arc)
    columns = {
        "rider_id": log.rider + 1,  # the reader may take an id of 0 for a placeholder
        "requested_at": from_numpy(seconds.astype(np.int64)).cast(pa.timestamp("s")),
        "origin": arcs["origin"],
        "destination": arcs["destination"],
        "fare": log.fare,
        "test_factor": log.test_factor,
        "price": log.price,
        "accepted": log.accepted,
    }
    write_table(path, {name: column for name, column in columns.items() if column is not None})
