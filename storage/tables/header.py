"""Which of a file's columns are the ones asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ...models.errors import InputError
from .text import column_key, shown


@dataclass(frozen=True)
class Wanted:
    """The columns asked for. Each goes by any of its names, the best first, or by its place from 1."""

    names: Mapping[str, Sequence[str] | int]
    required: Sequence[str]
    remedy: str

    @property
    def by_place(self) -> bool:
        return all(isinstance(names, int) for names in self.names.values())

    def count(self, header: Sequence[str]) -> int:
        """How many of the columns this row names."""
        return len({self._columns[key] for key in map(column_key, header) if key in self._columns})

    @cached_property
    def _columns(self) -> dict[str, str]:
        named = {column: names for column, names in self.names.items() if not isinstance(names, int)}
        return {column_key(name): column for column, names in named.items() for name in names}

    def find(self, path: Path, header: Sequence[str]) -> dict[str, int]:
        """The place of each column that the header has."""
        keys = [column_key(name) for name in header]
        places = {}
        for column, names in self.names.items():
            if isinstance(names, int):
                if not 1 <= names <= len(header):
                    raise InputError(f"{path}: there is no column {names}. Give one from 1 to {len(header)}.")
                places[column] = names - 1
            elif key := next((key for key in map(column_key, names) if key in keys), None):
                if keys.count(key) > 1:
                    name = shown(header[keys.index(key)])
                    raise InputError(f"{path}: two columns are named {name}. Remove or rename one.")
                places[column] = keys.index(key)
        if missing := [column for column in self.required if column not in places]:
            found = ", ".join(shown(name) for name in header[:30])
            raise InputError(
                f"{path}: no column for {', '.join(missing)}; the header has {found}. {self.remedy}"
            )
        return places
