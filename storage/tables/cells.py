"""What the CSV and Parquet readers both produce."""

from dataclasses import dataclass, field

import pyarrow as pa

from ...models.arrays import Ints


@dataclass(frozen=True, eq=False)
class Cells:
    """The columns asked for, not yet interpreted."""

    columns: dict[str, pa.Array]
    headings: dict[str, str]  # each column's name as the file spells it
    rows: Ints  # each row's number, as a spreadsheet shows it
    separator: str | None = None  # None for Parquet
    ragged: dict[int, int] = field(default_factory=dict)  # row number: its count of cells; left out above
    width: int = 0
