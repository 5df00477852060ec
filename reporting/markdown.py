"""Build Markdown for Prefect's and MLflow's pages, without letting users' text be read as markup."""

import re
from collections.abc import Iterable, Sequence


def escape(text: object) -> str:
    """Return `text` on one line, with a backslash before each ASCII punctuation character."""
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(str(text).split()))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a Markdown table of `header` and `rows`, with every cell escaped."""
    lines = [map(escape, header), ["---"] * len(header), *(map(escape, row) for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
