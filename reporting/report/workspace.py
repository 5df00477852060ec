"""The report of a live or what-if workspace, in which the true demand is not known."""

from dataclasses import replace
from datetime import date
from itertools import groupby

from ...models.arrays import Floats
from ...models.city.network import City
from ...models.errors import InputError
from ...models.names import ROUTES
from ...storage.workspace.folder import Workspace
from ...storage.workspace.journal import DayRecord, read_journal
from ...storage.workspace.published import published_days
from ...storage.workspace.status import Status, read_status, spans
from ..oversight import command
from ..planned_day import read_planned_day
from ..rollout import rollout_facts
from ..summaries import status_facts
from ..words import LEARNED_PLAN, amount, counted, percent, plan_name
from .baselines import UNFAIRNESS
from .budget import budget_section
from .charts import BLUE, GREY, MONEY, ORANGE, day_axis, figure, line, money_axis, share_axis
from .data import bounded, city_facts, quotes_so_far, responses_chart, settings_facts
from .earnings import unfairness_chart
from .elasticity import elasticity_section
from .fleet import fleet_section
from .forecasts import forecast_section
from .maps import map_section
from .overview import overview_tiles
from .page import Chart, Page, Section, Tile
from .pay import pay_section, payroll_section
from .surge import surge_sections
from .tracks import Track, read_track

_RECENT_DAYS = 7  # one of each day of the week
# Only this many changes of policy or dispatch are shown, since each adds a sentence and a line on every
# chart.
_MOST_CHANGES = 5
_NO_TRUTH = (
    "Revenue is fares less driving costs. The true demand is not known here, so neither is what a taxi meter "
    "would have earned; fairfare replay measures that in simulation."
)


def workspace_page(workspace: Workspace) -> Page:
    """Build the report of `workspace` from its journal, its status and its latest plan."""
    settings, city, status = workspace.settings, workspace.read_city(), read_status(workspace)
    records = list(read_journal(workspace).values())
    history = {name: _setting_history(records, name) for name in ("policy", "dispatch")}
    label = plan_name(" and ".join(dict.fromkeys(one for _, one in history["policy"])) or settings.policy)
    dispatches = history["dispatch"]
    kinds = " and then ".join(one for _, one in dispatches[-2:]) or settings.dispatch
    under = "" if label == LEARNED_PLAN else f" under {label}"
    subject = f"{workspace.role.heading}{under}, dispatch {kinds}"
    page = Page(settings.name, subject, [], _period(status), _alerts(workspace, status))
    changes = sorted((day, name, value) for name, values in history.items() for day, value in values[1:])
    track, data = read_track(workspace, label, BLUE), _data_section(workspace, city, status)
    if not track.days:
        text = "" if status.held else "fairfare day publishes the first one."
        return replace(page, sections=[Section("Answer", "No plan has been published yet", text), data])
    sections = [
        _answer(workspace, track, status, dispatches),
        _curves_section(track, changes[-_MOST_CHANGES:]),
        elasticity_section(track, records[-1]),
        *_plan_sections(workspace),
        payroll_section(track),
        budget_section(track, [track]),
        forecast_section(track, [track]),
        data,
    ]
    return replace(page, sections=sections)


def _period(status: Status) -> str:
    lasts = (("Plans", status.plans), ("Responses", status.observed))
    return " ".join(f"{what} run to {days[-1]}." for what, days in lasts if days)


def _alerts(workspace: Workspace, status: Status) -> list[tuple[str, str]]:
    """Announce the plans that are held, with the reason and the remedy for the earliest."""
    if not status.held:
        return []
    first, days = status.held[0], spans(record.day for record in status.held)
    heading = f"The plan for {days} is" if len(status.held) == 1 else f"The plans for {days} are"
    text = (
        f"The plan for {first.day} is not published, since {'; '.join(first.held_for)}. "
        f"To publish it, run: {command('approve', workspace, first.day)}"
    )
    return [(f"{heading} held for approval", text)]


def _answer(
    workspace: Workspace, track: Track, status: Status, dispatches: list[tuple[date, str]]
) -> Section:
    planned = track["planned_revenue"][-1]
    answered = [day for day in track.metrics if "revenue" in day][-_RECENT_DAYS:]
    unknown = "no responses yet" if workspace.role.quoted else "no rider saw these prices"
    if answered:
        earned, expected = (sum(day[name] for day in answered) for name in ("revenue", "planned_revenue"))
        period = f"the last {counted(len(answered), 'observed day').removeprefix('1 ')}"
        daily, unknown = amount(earned / len(answered)), "not recorded for these days"
        finding = f"Revenue was {daily}{' a day over' if len(answered) > 1 else ' on'} {period}"
        finding += f", {percent(earned, expected)} of what was planned" if expected > 0 else ""
        revenue = Tile(daily, "revenue a day", f"the plan for {track.days[-1]} expects {amount(planned)}")
    else:
        period = f"the plan for {track.days[-1]}"
        finding = f"The plan for {track.days[-1]} expects a revenue of {amount(planned)}"
        revenue = Tile(amount(planned), "revenue a day", "as planned")
    sentences = []
    if workspace.role.shadow:
        finding = f"In shadow mode, {finding[0].lower()}{finding[1:]}"
        sentences += [
            f"{label}: {text.rstrip('.')}." for label, text in rollout_facts(workspace, status.latest)
        ]
    if len(dispatches) > 1:
        (_, before), (since, now) = dispatches[-2:]
        sentences.append(f"The dispatch changed from {before} to {now} on {since}.")
    if status.excluded:
        sentences.append(f"The responses of {spans(status.excluded)} are excluded from the realised figures.")
    if faults := _faults(status):
        sentences.append(f"The data needs a look: {faults}.")
    tiles = overview_tiles(revenue, answered or track.metrics[-1:], unknown)
    return Section(
        "Answer", finding, " ".join(sentences), tiles, note=f"The figures are for {period}. {_NO_TRUTH}"
    )


def _curves_section(track: Track, changes: list[tuple[date, str, str]]) -> Section:
    days, axis, earned = track.days, day_axis(track.days), track.known("revenue")
    revenue = [line("Planned", days, track["planned_revenue"], GREY, "dash")]
    if track.has("revenue"):
        revenue.append(line("Realised", days, track["revenue"], BLUE))
    regret = money_axis(track["regret"], rangemode="tozero")
    charts = [
        Chart("Revenue a day", MONEY, figure(revenue, axis, money_axis(track["planned_revenue"], earned))),
        Chart("Regret under the posterior", MONEY, figure([track.line(track["regret"])], axis, regret)),
    ]
    if track.has("acceptance_rate"):
        riders = [
            line("Accepted, of quotes", days, track["acceptance_rate"], BLUE),
            line("Unserved, of those who accepted", days, track["unserved_rate"], ORANGE),
        ]
        charts.append(Chart("Riders", "Share", figure(riders, axis, share_axis(rangemode="tozero"))))
    if track.has("price_change"):
        moves = figure([track.line(track["price_change"])], axis, share_axis(rangemode="tozero"))
        charts.append(Chart("Daily price change", "From the plan before, up or down, on average", moves))
    charts.append(unfairness_chart(track, fair=True))
    charts[0] = charts[0]._replace(wide=len(charts) % 2 == 1)
    text = (
        "The posterior is the estimate of demand from the responses so far, with its uncertainty. As it "
        "narrows, realised revenue should approach planned revenue. Regret is the extra revenue that the "
        "best plan under that day's posterior would have earned. It is the cost of exploring other prices, "
        "and of any blocks in which an experiment keeps today's fares."
    )
    if track.has("regret"):
        text += f" Regret has been {amount(track.known('regret').mean())} a day on average."
    for day, setting, value in changes:
        text += f" The {setting} became {value} on {day}, at the dotted line."
        for chart in charts:
            chart.figure.add_vline(str(day), line={"color": GREY, "width": 1, "dash": "dot"})
    kind, revenues = ("Realised", earned) if len(earned) > 1 else ("Planned", track["planned_revenue"])
    return Section("Learning", _trend(kind, revenues), text, charts=charts, note=UNFAIRNESS)


def _trend(kind: str, revenue: Floats) -> str:
    """Describe the change in revenue. Given two weeks, compare whole weeks to remove weekday effects."""
    if len(revenue) == 1:
        return "One day is planned, so there is no trend yet"
    days = _RECENT_DAYS if len(revenue) >= 2 * _RECENT_DAYS else 1
    first, last = amount(revenue[:days].mean()), amount(revenue[-days:].mean())
    if days == 1:
        return f"{kind} revenue went from {first} on the first day to {last} on the last"
    return f"{kind} revenue went from {first} a day over the first {days} days to {last} over the last {days}"


def _setting_history(records: list[DayRecord], name: str) -> list[tuple[date, str]]:
    """Return (first day, value) for each period in which the setting `name` had one value.

    A record omits the dispatch when it is `routes`.
    """
    runs = groupby(records, lambda record: record.params.get(name, ROUTES))
    return [(next(run).day, value) for value, run in runs]


def _plan_sections(workspace: Workspace) -> list[Section]:
    for day in published_days(workspace)[-1:]:
        try:
            planned = read_planned_day(workspace, day)
        except InputError as error:  # the rest of the report is still useful
            return [Section("Map", f"The plan for {day} cannot be shown", str(error))]
        return [
            *surge_sections(planned),
            map_section(planned),
            pay_section(planned),
            fleet_section(planned),
        ]
    return []


def _data_section(workspace: Workspace, city: City, status: Status) -> Section:
    finding = "No responses have been taken in yet"
    if status.observed:
        finding = f"Riders answered {quotes_so_far(workspace)}"
    if faults := _faults(status):
        finding += f"; {faults}"
    elif status.observed:
        finding += ", with nothing missing or refused"
    if status.excluded:
        finding += f"; {counted(len(status.excluded), 'day')} excluded"
    unobserved = [str(day) for day in (*status.unobserved, *status.set_aside, *status.excluded)]
    return Section(
        "Data",
        finding,
        "A day that is missing, set aside or excluded counts as unobserved, not as one without riders.",
        charts=responses_chart(workspace, unobserved),
        facts=bounded(status_facts(workspace, status)) + city_facts(city) + settings_facts(workspace.params),
    )


def _faults(status: Status) -> str:
    counts = (
        (len(status.unobserved), "day", "missing"),
        (len(status.set_aside), "day", "set aside"),
        (len(status.held), "plan", "held for approval"),
        (len(status.refused), "file", "refused"),
        (len(status.misnamed), "file", "misnamed"),
        (sum(status.rejected_rows.values()), "row", "rejected"),
    )
    return ", ".join(f"{counted(count, thing)} {fault}" for count, thing, fault in counts if count)
