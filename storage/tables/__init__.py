"""Reading and writing tables.

Start reading at `read.py`. It detects a file's format and has the matching reader split it into `Cells`. A
`Table` then converts those cells to arrays, one column at a time, and records the invalid ones as faults. A
heading is a column's name as the file spells it, and the header is the row of headings.
"""

from .read import read_table, read_tables
from .table import Table
from .write import labels, to_arrow, write_table

__all__ = ["Table", "labels", "read_table", "read_tables", "to_arrow", "write_table"]
