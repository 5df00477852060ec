"""The cities that the benchmarks plan."""

from pathlib import Path

from fairfare.models.city.demand import Demand
from fairfare.models.city.network import City
from fairfare.models.simulation.cities import generate_city
from fairfare.storage.cities import read_known_city, write_city


def benchmark_city(folder: Path | None) -> tuple[City, Demand]:
    """The city in the folder, or else a generated one of the paper's size."""
    if folder is None:
        return generate_city(zones=100, slots=20, drivers=13_411, requests=75_000)
    return read_known_city(folder)


def stored(folder: Path, city: City, demand: Demand) -> Path:
    folder.mkdir()
    write_city(folder, city, demand)
    return folder
