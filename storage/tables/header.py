"""Which of a file's columns are the ones asked for, and those columns as every format's reader gives them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import pyarrow as pa

from ...models.arrays import Ints
from ...models.errors import InputError
from .text import column_key, listed, shown

_MOST_HEADINGS = 80  # in a message; the widest public trip records have about 50

# Takes a table's source and header, and gives the names under which each column is to be read from it.
Choose = Callable[[object, Sequence[str]], Mapping[str, Sequence[str]]]


class MissingColumnError(InputError):
    """The header lacks a required column."""


@dataclass(frozen=True, eq=False)
class Cells:
    """The columns asked for, not yet interpreted."""

    columns: dict[str, pa.Array]
    headings: dict[str, str]  # each column's name as the file spells it
    header: list[str]  # every heading, wanted or not
    rows: Ints  # each row's number, as a spreadsheet shows it
    separator: str | None = None  # None for Parquet and JSON Lines
    ragged: dict[int, int] = field(default_factory=dict)  # row number: its count of cells; not among `rows`
    unfilled: int = 0  # rows with text only in columns that were not asked for; not among `rows`
    unreadable: dict[int, str] = field(default_factory=dict)  # row number: the reason; not among `rows`


@dataclass(frozen=True)
class Wanted:
    """The columns asked for. Each goes by any of its names, the best first, or by its place from 1."""

    names: Mapping[str, Sequence[str] | int]
    required: Sequence[str]
    remedy: str
    incidental: Collection[str] = ()  # passed over, not refused, if named twice or of no readable type
    choose: Choose | None = None  # narrows `names`, where the right one depends on the other headings

    @property
    def by_place(self) -> bool:
        return all(isinstance(names, int) for names in self.names.values())

    def count(self, header: Sequence[str]) -> int:
        """How many of the columns this row names.

        Where several are required, a single name counts as none, since it may be a cell such as `accepted`.
        """
        named = len({self._columns[key] for key in _keys(header) if key in self._columns})
        return named if named >= min(len(self.required), 2) else 0

    @cached_property
    def _columns(self) -> dict[str, str]:
        named = {column: names for column, names in self.names.items() if not isinstance(names, int)}
        ranked = sorted(
            (rank, column, name) for column, names in named.items() for rank, name in enumerate(names)
        )
        return {column_key(name): column for _, column, name in reversed(ranked)}  # where it ranks best

    def column_named(self, heading: str) -> str | None:
        return self._columns.get(column_key(heading))

    def find(self, source: object, header: Sequence[str]) -> dict[str, int]:
        """The place of each column that the header has."""
        places = {}
        for column, names in (self.choose(source, header) if self.choose else self.names).items():
            if isinstance(names, int):
                if not 1 <= names <= len(header):
                    raise MissingColumnError(
                        f"{source}: there is no column {names}. Give one from 1 to {len(header)}."
                    )
                places[column] = names - 1
                continue
            for name in names:
                found = places_named(header, name)
                if len(found) == 1:
                    places[column] = found[0]
                    break
                if found and column not in self.incidental:
                    twice = shown(header[found[0]])
                    raise InputError(f"{source}: two columns are named {twice}. Remove or rename one.")
        if missing := [column for column in self.required if column not in places]:
            raise missing_column(source, ", ".join(missing), header, self.remedy)
        return places


def places_named(header: Sequence[str], name: str) -> list[int]:
    """The places of the headings that spell this name."""
    return list(_places_by_key(tuple(header)).get(column_key(name), ()))


@lru_cache(maxsize=4)  # a header is asked for many names in a row
def _places_by_key(header: tuple[str, ...]) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for place, (heading, key) in enumerate(zip(header, _keys(header), strict=True)):
        for spelling in {key, column_key(heading)}:
            places.setdefault(spelling, []).append(place)
    return places


def missing_column(source: object, what: str, header: Sequence[str], remedy: str) -> MissingColumnError:
    columns, found = "columns" if " and " in what else "column", listed(header, _MOST_HEADINGS)
    return MissingColumnError(f"{source}: no {columns} for {what}; the header has {found}. {remedy}")


def _keys(header: Sequence[str]) -> list[str]:
    """The headings' keys, without the table's name that Hive puts before each: `trips.fare`."""
    prefixed = len(header) > 1 and len({name.partition(".")[0] for name in header}) == 1
    return [column_key(name.partition(".")[2] if prefixed else name) for name in header]
