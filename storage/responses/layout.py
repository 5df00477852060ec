"""Recognising a quote log's headings and its words for yes and no.

A heading may be fairfare's own, one that other programs commonly use, or one given in the settings.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..tables.faults import Warn
from ..tables.header import MissingColumnError, heading_indices
from ..tables.text import listed, shown, word_key
from ..trips.layouts import COORDINATE_NAMES, COORDINATES

REQUIRED = ("origin", "destination", "price")
OPTIONAL = (
    *("slot", "requested_at", "accepted", "requests", "accepts", "served", "quote_id", "date", "currency"),
    *("fare", "test_factor", "rider_id", *COORDINATES),
)
# The coordinates that may stand in for each end's zone id.
POINTS = {"origin": COORDINATES[:2], "destination": COORDINATES[2:]}
COLUMNS = (*REQUIRED, *OPTIONAL)
# Ten minutes cover comparing apps or waiting for a surge to pass, and few riders repeat a trip that soon.
REQUOTE_MINUTES = 10.0

_OWN_NAMES = {column: (column,) for column in COLUMNS} | {
    "requested_at": ("requested_at", "request_time", "time"),
    "date": ("request_date", "date"),
    **{column: (column, *names) for column, names in COORDINATE_NAMES.items()},
}
# Headings that other programs use, in groups from the most specific to the least. The first group with a
# match decides, and two matches in one group are ambiguous. `price` comes first as it may take `fare`.
_USUAL_NAMES = {
    "price": (
        "quoted_price price_quoted quote_price offered_price offer_price upfront_price bid bid_price",
        "quoted_fare fare_quoted upfront_fare quote",
        "fare",
    ),
    "origin": (
        "pickup_zone pickup_zone_id origin_zone origin_zone_id origin_id from_zone start_zone PULocationID",
        "pickup pickup_area pickup_location_id from",
    ),
    "destination": (
        "dropoff_zone dropoff_zone_id destination_zone destination_zone_id destination_id dest_zone to_zone "
        "end_zone DOLocationID",
        "dropoff dropoff_area dropoff_location_id dest to",
    ),
    "requested_at": (
        "quoted_at quote_time quote_timestamp request_timestamp request_datetime requested_time",
        "timestamp created_at datetime event_time ts",
    ),
    "slot": ("time_slot slot_index",),
    "accepted": (
        "is_accepted was_accepted accept booked is_booked converted is_converted conversion ordered",
        "outcome status result response decision quote_status booking_status",
    ),
    "fare": ("base_fare standard_fare regular_fare list_fare tariff_fare base_price",),
    "rider_id": ("user_id customer_id passenger_id", "rider user customer"),
}
_YES = "accepted accept booked book confirmed converted ordered completed complete done finished fulfilled"
_NO = (
    "declined decline rejected reject refused cancel cancelled canceled expired abandoned ignored timeout "
    "timed_out not_accepted not_booked not_converted"
)


class UnknownHeadingsError(MissingColumnError):
    """Some needed columns have none of the known headings."""

    def __init__(self, source: object, missing: list[str], header: Sequence[str], unused: list[str]) -> None:
        super().__init__(f"{source}: no column for {', '.join(missing)}.")
        self.source, self.missing, self.header, self.unused = source, missing, header, unused


@dataclass(frozen=True)
class LogLayout:
    """How an operator's logs are written.

    Attributes:
        columns: The logs' heading for each of our columns. An empty heading leaves that column unread.
        yes: Further words for an accepted quote.
        no: Further words for a declined one.
        requote_minutes: The longest gap between a rider's looks at one request. With 0, every look counts.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    yes: Sequence[str] = ()
    no: Sequence[str] = ()
    requote_minutes: float = REQUOTE_MINUTES

    @property
    def words(self) -> dict[str, int]:
        """The words for yes (1) and no (0), by `word_key`. The settings override the built-in words."""
        lists = ((_YES.split(), 1), (_NO.split(), 0), (self.yes, 1), (self.no, 0))
        return {word_key(word): answer for words, answer in lists for word in words}

    @property
    def known_names(self) -> dict[str, list[str]]:
        """Every heading that each column may have. The reader uses them to find the header row."""
        names = {column: list(own) for column, own in _OWN_NAMES.items()}
        for column, groups in _USUAL_NAMES.items():
            names[column] += " ".join(groups).split()
        for column, heading in self.columns.items():
            names[column] += [heading] if heading else []
        return names

    def is_guessed(self, column: str, heading: str) -> bool:
        """Return whether `heading` is neither fairfare's own for the column nor the one in the settings."""
        names = filter(None, [*_OWN_NAMES[column], self.columns.get(column)])
        return not any(heading_indices([heading, heading.rpartition(".")[2]], name) for name in names)

    def choose(self, source: object, header: Sequence[str], warn: Warn) -> dict[str, list[str]]:
        """Return the headings under which each column is read from this header.

        A heading in the settings is preferred, then fairfare's own, and then a common one. No heading is used
        twice. A configured heading that the file lacks is ignored, so that older logs stay readable.

        Raises:
            MissingColumnError: A required column has no heading, or several equally likely ones.
        """
        chosen = {
            column: [name] for column, name in self.columns.items() if name and heading_indices(header, name)
        }
        open_columns = [one for one in COLUMNS if one not in chosen and self.columns.get(one) != ""]

        def unused(names: Sequence[str]) -> list[str]:
            used = {
                place for own in chosen.values() for name in own for place in heading_indices(header, name)
            }
            return [name for name in names if set(heading_indices(header, name)) - used]

        for column in open_columns:
            if column != "fare" and (names := unused(_OWN_NAMES[column])):
                chosen[column] = names
        for column, groups in _USUAL_NAMES.items():
            needed = column in _missing(chosen) or (column == "requested_at" and "slot" not in chosen)
            has_substitute = column in ("slot", "accepted") and not needed
            if column in chosen or column not in open_columns or has_substitute:
                continue
            candidates = (unused(group.split()) for group in (column, *groups))
            names = next(filter(None, candidates), [])
            if len(names) == 1:
                chosen[column] = names
            elif names:
                headings = [
                    header[place] for place in sorted(heading_indices(header, one)[0] for one in names)
                ]
                message = (
                    f"{source}: each of {listed(headings)} could be {column}. To choose "
                    f"{shown(headings[0])}, {self.columns_advice({column: headings[0]})}"
                )
                if needed:
                    raise MissingColumnError(message)
                # With a slot column or coordinates, an ambiguous time or zone does not merit a warning.
                if column not in ("requested_at", *POINTS):
                    warn(f"ambiguous {column}", f"{message} Until then, none of them is read.")
        if missing := _missing(chosen):
            raise UnknownHeadingsError(source, missing, header, unused([name for name in header if name]))
        return chosen

    def columns_advice(self, headings: Mapping[str, str]) -> str:
        """Return the end of a sentence that tells the user how to add headings to `ingest.columns`."""
        entries = (f"{column} = {_toml(heading)}" for column, heading in {**self.columns, **headings}.items())
        replacing = ", in place of the columns that are set now" if self.columns else ""
        return (
            f"set ingest.columns: put the line `columns = {{ {', '.join(entries)} }}` under [ingest] in "
            f"workspace.toml{replacing}."
        )

    def words_advice(self, yes: Sequence[str], no: Sequence[str]) -> str:
        """Return the end of a sentence that tells the user how to add words for yes and no."""
        replacing = ", in place of those that are set now" if self.yes or self.no else ""
        return (
            f"set ingest.yes and ingest.no: put the lines `yes = {_toml([*self.yes, *yes])}` and "
            f"`no = {_toml([*self.no, *no])}` under [ingest] in workspace.toml{replacing}."
        )


def _missing(chosen: Mapping[str, object]) -> list[str]:
    """Return the required columns that have neither been chosen nor have a chosen substitute."""
    found = set(chosen)
    if "requested_at" in found:
        found.add("slot")
    found |= {end for end, point in POINTS.items() if found.issuperset(point)}
    if {"requests", "accepts"} <= found:
        found.add("accepted")
    return [one for one in ("origin", "destination", "slot", "price", "accepted") if one not in found]


def _toml(value: str | list[str]) -> str:
    """Format a TOML value on one line. A JSON string is valid TOML once unprintables are escaped."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(one if one.isprintable() and one != "`" else f"\\U{ord(one):08x}" for one in text)
