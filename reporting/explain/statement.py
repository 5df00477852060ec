"""A driver's statement: their shifts and trips, and the sums that lead to their pay."""

from datetime import date
from pathlib import Path

import numpy as np

from ...models.errors import InputError
from ...models.pay.payroll import PayTerms, Settlement, ride_floors
from ...models.pay.schemes import PlayedShifts
from ...storage.shifts import time_text
from ...storage.tables.text import likeness, shown, tidy
from ...storage.workspace.folder import SETTINGS, open_workspace
from ...storage.workspace.settled import Settled, read_settled
from ...storage.workspace.statements import Statements, load_statements, statements_file
from ..payroll import scheme_in_words
from ..planned_day import PlannedDay
from ..words import clock, counted
from .paragraph import Paragraph, money, place


def find_statement(folder: Path, driver: str, day: date | None) -> list[Paragraph] | None:
    """Return a driver's statement for a settled day, by default their last, or None if there is none.

    Raises:
        InputError: The given day is settled, but the driver had no shift on it.
    """
    if not (folder / SETTINGS).is_file():
        return None
    workspace, driver = open_workspace(folder), tidy(driver)
    for when, record in reversed(read_settled(workspace).items()):
        if day in (None, when) and statements_file(workspace, when).exists():
            statements = load_statements(workspace, when)
            if driver in statements.roster.ids:
                return _statement(record, statements, driver)
            if day:
                alike = [one for one in statements.roster.ids if likeness(one) == likeness(driver)]
                hint = f", though {shown(alike[0])} did" if alike else ""
                raise InputError(f"Driver {shown(driver)} had no shift on {day}{hint}. Give a driver_id.")
    return None


def explain_played_shift(day: PlannedDay, driver: int) -> list[Paragraph]:
    """Explain the pay of a driver, given by number, in a plan with top-ups, on one played day."""
    city, summary = day.city, day.plan.summary
    terms = PayTerms.of(summary)
    played = PlayedShifts.of(city, day.plan, [day.played])
    settled, shifts = played.settled(terms), played.shifts
    facts = [
        ("Starts", place(city, int(shifts.zone[driver]), int(shifts.start[driver]))),
        ("Shift ends", clock(city, int(shifts.end[driver]))),
        *_terms_facts(terms),
        ("Fair net", money(played.fair_net[driver])),
    ]
    text = f"The driver gave {counted(settled.rides[driver], 'ride')} on this simulated day."
    return [
        Paragraph(f"Driver {driver} in the plan {day.title}", facts),
        Paragraph("One played day", rows=_sums(terms, settled, driver, shifts.hours[driver]), text=text),
    ]


def _statement(record: Settled, statements: Statements, driver: str) -> list[Paragraph]:
    roster, trips, settled, terms = statements.roster, statements.trips, statements.settlement, record.terms
    shifts = np.flatnonzero(roster.driver == roster.ids.index(driver))
    pay, cost = (amounts[shifts].sum() / 100 for amounts in (settled.pay, settled.cost))
    facts = [
        ("Pay", money(pay)),
        ("Net", f"{money(pay - cost)}, after driving costs of {money(cost)}"),
        *_terms_facts(terms),
    ]
    paragraphs = [Paragraph(f"Statement of driver {shown(driver)} for {record.day}", facts)]
    for shift in shifts.tolist():
        own = np.flatnonzero(trips.shift == shift)
        columns = {
            "Minutes": trips.seconds / 60,
            "Km": trips.km,
            "Empty km": trips.empty_km,
            "Fare": trips.fare,
        }
        columns = {name: values[own] for name, values in columns.items()}
        if settled.ride_floors[shift]:
            columns["Floor"] = ride_floors(terms.min_pay, columns["Km"], columns["Minutes"]) / 100
        rows = [["Pickup", *columns]]
        rows += [
            [time_text(start), *map(money, row)]
            for start, *row in zip(trips.start[own], *columns.values(), strict=True)
        ]
        rows.append(["Total", *(money(values.sum()) for values in columns.values())])
        text = "" if len(own) else "No trip was recorded."
        if roster.empty_km[shift]:
            text += f" The shift has {money(roster.empty_km[shift])} empty km that no trip follows."
        hours = f"{time_text(roster.start[shift])} to {time_text(roster.end[shift])}"
        heading = f"Shift from {hours}, starting in zone {shown(statements.zones[roster.zone[shift]])}"
        paragraphs.append(Paragraph(heading, rows=rows if len(own) else (), text=text.strip()))
        note = f"Driving costs {statements.cost_per_km:.4g} a km on average in this city."
        if terms.fare_share is None or terms.guarantee is not None:
            note += " The fair net is what the plan gives every shift with this start, zone and end."
        if settled.ride_floors[shift] and terms.fare_share is None:
            note += " The fair net and the cost of driving with riders must together reach the total floor."
        elif settled.ride_floors[shift]:
            note += " Each ride whose share of the fare is below its own floor is topped up to that floor."
        sums = _sums(terms, settled, shift, statements.hours[shift])
        paragraphs.append(Paragraph("Pay for this shift", rows=sums, text=note))
    return paragraphs


def _terms_facts(terms: PayTerms) -> list[tuple[str, str]]:
    floors, facts = terms.min_pay, [("Scheme", scheme_in_words(terms))]
    if floors.base or floors.per_km or floors.per_minute:
        facts.append(
            (
                "Floor per ride",
                f"{floors.base:g}, plus {floors.per_km:g} a km and {floors.per_minute:g} a minute",
            )
        )
    if floors.net_per_hour:
        facts.append(("Floor per hour", f"a net of {floors.net_per_hour:g}"))
    return facts


def _sums(terms: PayTerms, settled: Settlement, shift: int, hours: float) -> list[list[str]]:
    """Return a table whose lines add up to a shift's pay, and then lead to its net."""
    fair_net, empty = settled.fair_net[shift], settled.empty_cost[shift]
    if terms.fare_share is None:
        lines = [("Fair net", fair_net), ("Cost of driving with riders", settled.ride_cost[shift])]
    else:
        of_fares = f"{terms.fare_share:.2%} of fares of {money(settled.fares[shift] / 100)}"
        lines = [(of_fares, settled.base[shift] - empty)]
    lines.append(("Cost of driving empty", empty))
    if settled.ride_floors[shift]:
        lines.append(("Top-up to the floors of the rides", settled.ride_top_up[shift]))
    if terms.guarantee is not None:
        least = f"{100 * terms.guarantee:g}% of the fair net of {money(fair_net / 100)}"
        lines.append((f"Top-up to a net of {least}", settled.guarantee_top_up[shift]))
    if terms.min_pay.net_per_hour:
        least = f"{terms.min_pay.net_per_hour:g} an hour for {hours:.4g} hours"
        lines.append((f"Top-up to a net of {least}", settled.hourly_top_up[shift]))
    lines += [
        ("Pay", settled.pay[shift]),
        ("less all driving costs", settled.cost[shift]),
        ("Net", settled.net[shift]),
    ]
    return [["", "Amount"], *([label, money(cents / 100)] for label, cents in lines)]
