"""Matching a file's headings to the wanted columns, and the raw cells that every reader returns."""

from collections.abc import Callable, Collection, Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import pyarrow as pa

from ...models.arrays import Ints
from ...models.errors import InputError
from .text import column_key, listed, shown

# A message lists at most this many headings. The widest public trip records have about 50.
_MAX_HEADINGS = 80

# A callback that takes a table's source and header, and returns the headings to try for each column.
Choose = Callable[[object, Sequence[str]], Mapping[str, Sequence[str]]]


class MissingColumnError(InputError):
    """The header lacks a required column."""


@dataclass(frozen=True, eq=False)
class Cells:
    """The wanted columns of a table, before their values are interpreted.

    Attributes:
        columns: The cells of each column that was found.
        headings: Each such column's name as the file spells it.
        header: All of the file's headings, wanted or not.
        rows: Each row's number as a spreadsheet shows it. It omits the three kinds of row described last.
        separator: The CSV separator, or None for Parquet and JSON Lines.
        ragged: The number of cells in each row of the wrong width, by row number.
        unfilled: The number of rows that have text only in unwanted columns.
        unreadable: The reason for each line that could not be parsed, by row number.
    """

    columns: dict[str, pa.Array]
    headings: dict[str, str]
    header: list[str]
    rows: Ints
    separator: str | None = None
    ragged: dict[int, int] = field(default_factory=dict)
    unfilled: int = 0
    unreadable: dict[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Either:
    """A requirement that any one of several groups of columns meets.

    Attributes:
        what: The requirement's name in a message, after "no column for".
        groups: The groups. All columns of one of them must be present.
        remedy: Advice for the message.
    """

    what: str
    groups: Sequence[Sequence[str]]
    remedy: str = ""

    def is_met(self, present: Container[str]) -> bool:
        return any(all(column in present for column in group) for group in self.groups)


@dataclass(frozen=True)
class Wanted:
    """The columns to read from a table.

    Attributes:
        names: For each column, its possible headings in order of preference, or its position counted from 1.
        required: The columns that must be present.
        remedy: The advice in the error message for a missing column.
        incidental: Columns that are skipped without an error if they are duplicated or of an unreadable type.
        choose: A callback that narrows `names`, for when the right heading depends on the other headings.
        either: Further requirements, which are reported together with the missing `required` columns.
    """

    names: Mapping[str, Sequence[str] | int]
    required: Sequence[str]
    remedy: str
    incidental: Collection[str] = ()
    choose: Choose | None = None
    either: Sequence[Either] = ()

    @property
    def by_position(self) -> bool:
        """Whether every column is given by its position, so that the file need not have a header."""
        return all(isinstance(names, int) for names in self.names.values())

    def count(self, header: Sequence[str]) -> int:
        """Count the wanted columns that this candidate header names.

        If several columns are required, one match counts as 0, since it may be a value such as `accepted`.
        """
        named = len({self._columns[key] for key in _keys(header) if key in self._columns})
        return named if named >= min(len(self.required), 2) else 0

    @cached_property
    def _columns(self) -> dict[str, str]:
        """The column for each `column_key`. A heading that suits several goes to the one that prefers it."""
        named = {column: names for column, names in self.names.items() if not isinstance(names, int)}
        ranked = sorted(
            (rank, column, name) for column, names in named.items() for rank, name in enumerate(names)
        )
        return {column_key(name): column for _, column, name in reversed(ranked)}

    def column_named(self, heading: str) -> str | None:
        return self._columns.get(column_key(heading))

    def find(self, source: object, header: Sequence[str]) -> dict[str, int]:
        """Return the index in `header` of each wanted column that is present.

        Raises:
            MissingColumnError: Required columns are absent. The message names all of them.
            InputError: Two columns have the same wanted heading.
        """
        indices = {}
        for column, names in (self.choose(source, header) if self.choose else self.names).items():
            if isinstance(names, int):
                if not 1 <= names <= len(header):
                    raise MissingColumnError(
                        f"{source}: there is no column {names}. Give one from 1 to {len(header)}."
                    )
                indices[column] = names - 1
                continue
            for name in names:
                found = heading_indices(header, name)
                if len(found) == 1:
                    indices[column] = found[0]
                    break
                if found and column not in self.incidental:
                    twice = shown(header[found[0]])
                    raise InputError(f"{source}: two columns are named {twice}. Remove or rename one.")
        missing = [column for column in self.required if column not in indices]
        needs = [Either(", ".join(missing), (), self.remedy)] if missing else []
        if needs := needs + [need for need in self.either if not need.is_met(indices)]:
            remedies = dict.fromkeys(need.remedy or self.remedy for need in needs)
            raise missing_column(
                source, "; nor for ".join(need.what for need in needs), header, " ".join(remedies)
            )
        return indices


def heading_indices(header: Sequence[str], name: str) -> list[int]:
    """Return the indices of the headings that match `name`, ignoring case, spacing and punctuation."""
    return list(_indices_by_key(tuple(header)).get(column_key(name), ()))


@lru_cache(maxsize=4)  # Many names are looked up in the same header in succession.
def _indices_by_key(header: tuple[str, ...]) -> dict[str, list[int]]:
    indices: dict[str, list[int]] = {}
    for index, (heading, key) in enumerate(zip(header, _keys(header), strict=True)):
        for spelling in {key, column_key(heading)}:
            indices.setdefault(spelling, []).append(index)
    return indices


def missing_column(source: object, what: str, header: Sequence[str], remedy: str) -> MissingColumnError:
    """Return the error that `source` has no column for `what`. It lists the header and ends in `remedy`."""
    columns, found = (
        "columns" if " and " in what.partition(";")[0] else "column",
        listed(header, _MAX_HEADINGS),
    )
    return MissingColumnError(f"{source}: no {columns} for {what}; the header has {found}. {remedy}")


def _keys(header: Sequence[str]) -> list[str]:
    """Return each heading's `column_key`, without a table prefix that all share, as in `trips.fare`."""
    prefixed = len(header) > 1 and len({name.partition(".")[0] for name in header}) == 1
    return [column_key(name.partition(".")[2] if prefixed else name) for name in header]
