"""An inferred fleet, against days that it was not fitted to."""

import numpy as np
import pandas as pd
import pytest

from fairfare.api.fitting import FitSettings, fit_files
from fairfare.models.evaluation.todays_fares import ordinary_dispatch
from fairfare.models.fitting.calibration import Calibration
from fairfare.models.simulation.recorded import RecordedSimulator
from fairfare.storage.recordings import TripFiles, read_recording


def thin_records(path, month, **columns):
    """Twenty trips a day among six zones."""
    rng, dates = np.random.default_rng(month), pd.date_range(f"2026-{month}-01", periods=25).repeat(20)
    origin, destination = rng.integers(0, 6, (2, len(dates)))
    start, km = (
        dates + pd.to_timedelta(rng.integers(28_800, 32_400, len(dates)), "s"),
        1 + abs(origin - destination),
    )
    places = {"origin": origin, "destination": destination, "km": km}
    pd.DataFrame({"pickup_time": start, "seconds": 800, "fare": 3 * km, **places, **columns}).to_csv(path)
    return path


def fit(path, **options):
    return fit_files(
        [path], FitSettings(end="09:00", timezone="UTC", calibration=Calibration(0.5, 0.6), **options)
    )


@pytest.mark.parametrize("options", [{}, {"shift_hours": 0.5}])
def test_an_inferred_fleet_serves_later_days_and_half_of_it_does_not(tmp_path, options):
    def served(fitted):
        city, demand = fitted.city, fitted.demand
        days = read_recording(TripFiles([str(later)]), city, demand, None).trips
        riders, moves = RecordedSimulator(city, demand, days), ordinary_dispatch(city, demand, city.fare)
        return sum(riders.takings(day, moves).rides for day in days) / 500

    earlier, later = thin_records(tmp_path / "a.csv", 3), thin_records(tmp_path / "b.csv", 4)
    fitted = fit(earlier, **options)
    half = int(fitted.city.drivers.sum()) // 2
    given = fit(earlier, drivers=half, **options)
    assert "raised from" in fitted.fleet_basis and given.city.drivers.sum() == half
    assert served(fitted) > 0.94 > served(given)


def test_a_fleet_that_the_records_count_is_kept(tmp_path):
    fitted = fit(thin_records(tmp_path / "a.csv", 3, driver=np.arange(500) % 5))
    assert (fitted.city.drivers.sum(), fitted.fleet_basis) == (5, "from driver ids")
