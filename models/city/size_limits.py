"""Limits on the size of inputs. A larger input is refused before memory is allocated for it."""

from ..errors import InputError

MAX_ZONES = 2_000
MAX_SLOTS = 1_440
MAX_ARCS = 20_000_000  # a whole day of New York has 6.6 million
MAX_DRIVERS = 1_000_000
MAX_DRIVER_SLOTS = 50_000_000  # drivers x slots, which bounds the legs of all routes
MAX_RATE = 100_000  # requests a day on one arc
MAX_REQUESTS = 50_000_000  # requests a day in one city
MAX_MONEY = 1e9
# The largest ratio of the values' standard deviation to their mean. Above it, the mean is too close to 0 to
# serve as the scale of the values.
MAX_SPREAD = 5
MAX_VALUE_FACTOR = 1_000  # the mean or sd of values over the fare; `fit` gives at most about 620
MAX_KM = 20_000
MAX_DURATION = 100_000  # slots
MAX_FILE_BYTES = 2_000_000_000  # after decompression
MAX_ROWS = 50_000_000


def check_size(
    subject: object, *, zones: int = 0, slots: int = 0, arcs: int = 0, drivers: int = 0, requests: float = 0
) -> None:
    """Check a city's dimensions against the limits. A count that is left out is not checked.

    Args:
        subject: The file or option that the error message starts with.
        zones, slots, arcs, drivers: The number of each in the city.
        requests: The expected number of requests in a day.

    Raises:
        InputError: If a count exceeds its limit.
    """
    for count, limit, things, remedy in (
        (zones, MAX_ZONES, "zones", "Use larger zones, or only the busiest."),
        (slots, MAX_SLOTS, "slots", "Use longer slots."),
        (arcs, MAX_ARCS, "arcs (zone pairs times slots)", "Use fewer zones, pairs or slots."),
        (drivers, MAX_DRIVERS, "drivers", "Check the counts, or split the city."),
        (drivers * slots, MAX_DRIVER_SLOTS, "drivers times slots", "Use longer slots, or split the city."),
        (requests, MAX_REQUESTS, "requests a day", "Check the counts, or split the city."),
    ):
        if count > limit:
            raise InputError(
                f"{subject}: {round(count):,} {things} are past the limit of {limit:,}. {remedy}"
            )
