"""A study's tables as CSV files for programs, and as one Markdown page for people."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

from ..models.evaluation.study.design import TABLES, VARIANTS, PaperTable
from ..models.evaluation.study.regularity import GRID_POINTS, sample_marginals
from ..models.evaluation.study.tables import (
    CLAIMS,
    CONFIDENCE,
    Row,
    claim_rows,
    curve_rows,
    day_rows,
    table_rows,
)
from ..models.names import ROUTES
from ..storage.atomic import new_file
from ..storage.studies import Study
from .markdown import escape

PAGE = "tables.md"

Grid = list[list[str]]  # the first line is the header

_BASELINES = (
    "The oracle is this dispatch's best plan with demand known, and regret is revenue lost against it. The "
    "meter is a tuned base fare and rate per km with first-come dispatch; fixed-price has no base fare. No "
    "policy can expect more than the bound."
)
_CHECKED = {"grid": f"The paper's grid, {GRID_POINTS} by {GRID_POINTS}", "city": "This city's arcs"}


class Sheet(NamedTuple):
    """A section of tables in plain text, which the Markdown page and the report both show."""

    title: str
    note: str
    grids: list[Grid]


def write_tables(study: Study) -> list[Path]:
    """Write every table that the folder has trials for, and return the files."""
    blocks = [f"# Study of {escape(study.read_manifest().city)}"]
    for sheet in study_sheets(study):
        blocks += filter(None, [f"## {sheet.title}", sheet.note, *map(_aligned, sheet.grids)])
    with new_file(study.folder / PAGE) as draft:
        draft.write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
    return [study.folder / PAGE, *(study.write_rows(name, rows) for name, rows in _tables(study).items())]


def study_sheets(study: Study) -> list[Sheet]:
    """Return a section for each table that the study has results for."""
    tables, manifest = _tables(study), study.read_manifest()
    return [
        *([_claims(tables["claims"], manifest.dispatch)] if "claims" in tables else []),
        *(_table(table, tables[name], manifest.days) for name, table in TABLES.items() if name in tables),
        *([_regularity(tables["regularity"])] if "regularity" in tables else []),
    ]


def _tables(study: Study) -> dict[str, list[Row]]:
    manifest, results = study.read_manifest(), study.read_trials()
    tables = {part: table_rows(TABLES[part], results) for part in manifest.parts if part in TABLES}
    tables["claims"] = claim_rows(results)
    tables["curves"] = curve_rows(results, manifest.days)
    tables["trials"] = day_rows(results)
    if checks := study.read_regularity():
        tables["regularity"] = [{"demand": name, **asdict(check)} for name, check in checks.items()]
        sample = {name: values.tolist() for name, values in sample_marginals().items()}
        tables["marginals"] = [
            dict(zip(sample, row, strict=True)) for row in zip(*sample.values(), strict=True)
        ]
    return {name: rows for name, rows in tables.items() if rows}


def _legend(rows: Sequence[Row]) -> str:
    counts = sorted({row["seeds"] for row in rows})
    if counts == [1]:
        return "One seed, so no intervals. Revenue is per day, as expected under the true demand."
    seeds = f"{counts[0]} seeds"
    if len(counts) > 1:
        seeds = f"{counts[0]} to {counts[-1]} seeds (the CSV files say how many for each figure)"
    return (
        f"Means over {seeds}, ± half of a {CONFIDENCE:.0%} interval where seeds differ. "
        "Revenue is per day, as expected under the true demand."
    )


def _claims(rows: Sequence[Row], dispatch: str) -> Sheet:
    def cell(row: Row) -> str:
        paper = "" if row["paper"] is None else f" ({row['paper']:.3f})"
        return _figure(row, "value", 3) + paper

    grid = _by_variant(rows, "Claim", lambda row: CLAIMS[row["claim"]].label, cell)
    note = (
        f"The dispatch here is {dispatch}. In brackets is the paper's figure, for the dispatch {ROUTES} in "
        f"another city: Chengdu. {_legend(rows)} {_BASELINES}"
    )
    return Sheet("Beside the paper", note, [grid])


def _table(table: PaperTable, rows: Sequence[Row], days: int) -> Sheet:
    def label(row: Row) -> str:
        return row["policy"] + (f", {row['pay']} pay" if "pay" in row else "")

    digits = 0 if max(abs(row["expected_revenue"]) for row in rows) >= 1_000 else 2
    revenue = _by_variant(
        rows,
        f"Revenue on day {days}" if table.learning else "Revenue",
        label,
        lambda row: _figure(row, "expected_revenue", digits),
        table.variants,
    )
    for name, column in (("meter", "meter_revenue"), ("bound", "revenue_bound")):
        found = {VARIANTS[row["variant"]].label: row[column] for row in rows if row[column] is not None}
        if found:
            revenue.append(
                [name, *(f"{found[one]:z,.{digits}f}" if one in found else "" for one in revenue[0][1:])]
            )
    title, name = ("Mean regret", "regret") if table.learning else ("Unfairness", "unfairness")
    second = _by_variant(
        rows, title, label, lambda row: _figure(row, name, digits if table.learning else 3), table.variants
    )
    return Sheet(table.title, "", [revenue, second])


def _regularity(rows: Sequence[Row]) -> Sheet:
    header = ["Demand", "Curves", "Not concave", "Largest rise", "Widest spread", "Highest rate"]
    lines = [
        [
            _CHECKED[row["demand"]],
            f"{row['curves']:,}",
            f"{row['irregular']:,}",
            f"{row['largest_rise']:.0e}",
            f"{row['widest_spread']:.2f}",
            f"{row['highest_rate']:,.1f}",
        ]
        for row in rows
    ]
    note = (
        "A rise is what a driver adds beyond the one before, as a share of the income; below 1e-12 it is "
        "rounding. Spread is the sd of values over their mean."
    )
    return Sheet("Regularity of income curves", note, [[header, *lines]])


def _figure(row: Row, name: str, digits: int) -> str:
    high = row[f"{name}_high"]
    margin = 0 if high is None else round(high - row[name], digits)
    return f"{row[name]:z,.{digits}f}" + (f" ± {margin:,.{digits}f}" if margin else "")


def _by_variant(
    rows: Sequence[Row],
    title: str,
    label: Callable[[Row], str],
    cell: Callable[[Row], str],
    order: Sequence[str] = tuple(VARIANTS),
) -> Grid:
    """A column for each variant and a line for each label, as the paper sets them out."""
    cells = {(label(row), row["variant"]): cell(row) for row in rows}
    variants = [variant for variant in order if any(row["variant"] == variant for row in rows)]
    lines = [
        [name, *(cells.get((name, variant), "") for variant in variants)]
        for name in dict.fromkeys(map(label, rows))
    ]
    return [[title, *(VARIANTS[variant].label for variant in variants)], *lines]


def _aligned(lines: Grid) -> str:
    """A Markdown table that also reads well in a terminal."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    ruled = [lines[0], ["-" * width for width in widths], *lines[1:]]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in ruled)
