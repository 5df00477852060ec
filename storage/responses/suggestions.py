"""Guessing what unknown headings and words mean. Guesses are only suggested, never applied."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa

from ...models.city.network import City
from ...models.errors import InputError
from ..tables import Table, read_tables
from ..tables.arrow import from_texts
from ..tables.header import missing_column
from ..tables.text import find_zones, listed, tidy
from ..tables.times import CLOCK, parse_times, time_of_day_form
from .layout import LogLayout, UnknownHeadingsError

_NEEDS = (
    "Responses need a header row with origin, destination, slot (or requested_at), price, "
    "and accepted (or requests and accepts). pickup_lon, pickup_lat, dropoff_lon and dropoff_lat may replace "
    "origin and destination."
)
_SAMPLED_ROWS = 200  # enough to tell what a column holds
_MAX_WORDS = 12  # a column with more different texts holds something other than answers
_AMOUNT = re.compile(r"[^\da-z]{0,4}\d[\d.,' ]*\D{0,4}")  # with room for a currency sign
_NEGATION = re.compile(r"(?i)(no|not|non|nicht|kein\w*)[\W_]|un|lost|fail")


def explain_headings(error: UnknownHeadingsError, path: Path, city: City, layout: LogLayout) -> InputError:
    """Return the error for missing columns, suggesting headings whose cells look like those columns."""
    samples, guesses = _samples(path, error.unused), {}
    for column, fits in _column_tests(city, layout):
        need = "slot" if column == "requested_at" else column
        found = (heading for heading, cells in samples.items() if fits(cells))
        if need in error.missing and need not in guesses and (heading := next(found, None)):
            guesses[need] = column, heading
            del samples[heading]
    headings = dict(guesses.get(need, (need, "its heading")) for need in error.missing)
    advice = f"If the file has them under other headings, {layout.columns_advice(headings)}"
    if guesses:
        advice += " These headings are guessed from their cells, so check them."
    if "price" in guesses and (amounts := [heading for heading in samples if _are_amounts(samples[heading])]):
        advice += f" The price could also be in {listed(amounts)}."
    return missing_column(error.source, ", ".join(error.missing), error.header, f"{advice} {_NEEDS}")


def explain_words(table: Table, layout: LogLayout) -> str:
    """Return advice on adding the unknown words in `accepted` to the settings, or "" if there is none."""
    answers, texts, place = table.answers("accepted", layout.words)
    commonest_first = np.argsort(-np.bincount(place, minlength=len(texts)), kind="stable")
    unknown = [texts[one] for one in commonest_first if answers[one] < 0]
    if not any(unknown) or len(unknown) > _MAX_WORDS:
        return ""
    yes = [] if (answers == 1).any() else [word for word in unknown if word and not _NEGATION.match(word)][:1]
    no = [word for word in unknown if word not in yes]
    return (
        f" Or, if it has words of its own for yes and no, {layout.words_advice(yes, no)} "
        "Which word means yes is a guess, so move any that is in the wrong list."
    )


def _samples(path: Path, headings: list[str]) -> dict[str, list[str]]:
    """Return the non-empty cells among the first rows, for each of these headings."""
    with suppress(InputError):
        table = next(read_tables(path, [], headings, incidental=headings, warn=lambda kind, message: None))
        cells = {one: table.raw(one, _SAMPLED_ROWS).to_pylist() for one in headings if one in table}
        return {one: filled for one in cells if (filled := [tidy(cell) for cell in cells[one] if cell])}
    return {}


def _column_tests(city: City, layout: LogLayout) -> list[tuple[str, Callable[[list[str]], bool]]]:
    """Return pairs of a column and a test of whether cells could belong to it, most specific first."""
    words = {*layout.words, "0", "1", "true", "false", "yes", "no"}

    def are_zones(cells: list[str]) -> bool:
        return 2 * find_zones(cells, city.zones).count(-1) < len(cells)

    def are_times(cells: list[str]) -> bool:
        texts: pa.Array = from_texts(cells)
        return time_of_day_form(texts) == CLOCK or bool(np.isnan(parse_times(texts).seconds).mean() < 0.5)

    def are_answers(cells: list[str]) -> bool:
        return len(set(cells)) > 1 and {cell.casefold() for cell in cells} <= words

    def are_few_words(cells: list[str]) -> bool:
        return 1 < len(set(cells)) <= min(_MAX_WORDS, len(cells) / 2)

    return [
        ("origin", are_zones),
        ("destination", are_zones),
        ("requested_at", are_times),
        ("slot", lambda cells: not are_answers(cells) and _are_slots(cells, city)),
        ("slot", lambda cells: _are_slots(cells, city)),
        ("accepted", are_answers),
        ("price", _are_amounts),
        ("accepted", are_few_words),
    ]


def _are_amounts(cells: list[str]) -> bool:
    are_ids = len(set(cells)) == len(cells) > 1 and all(cell.isdecimal() for cell in cells)
    return not are_ids and 2 * sum(bool(_AMOUNT.fullmatch(cell)) for cell in cells) > len(cells)


def _are_slots(cells: list[str], city: City) -> bool:
    return set(cells) <= set(map(str, range(city.slots)))
