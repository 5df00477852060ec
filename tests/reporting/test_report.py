import json
import re
import shutil
from collections import Counter, defaultdict
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from html import unescape

import httpx
import numpy as np
import pytest
import shapely.geometry
from playwright.sync_api import expect, sync_playwright
from plotly.graph_objects import Bar
from scipy import stats

from fairfare.models.city.demand import Demand
from fairfare.models.city.network import City
from fairfare.models.dispatch.known_demand import make_plan
from fairfare.models.evaluation.study.design import StudyDesign
from fairfare.models.evaluation.study.trials import play
from fairfare.models.fitting.outlines import as_outline
from fairfare.models.simulation.cities import generate_city
from fairfare.reporting.planned_day import PlannedDay, read_planned_day
from fairfare.reporting.report import write_report
from fairfare.reporting.report.baselines import curves_section
from fairfare.reporting.report.budget import budget_section
from fairfare.reporting.report.charts import figure
from fairfare.reporting.report.earnings import earnings_section
from fairfare.reporting.report.fleet import fleet_section
from fairfare.reporting.report.forecasts import pooled_bins
from fairfare.reporting.report.map_layers import Layers
from fairfare.reporting.report.map_outlines import outlines
from fairfare.reporting.report.maps import map_section
from fairfare.reporting.report.page import Chart, Page, Section, render
from fairfare.reporting.report.tracks import Track
from fairfare.storage.geojson import format_polygons
from fairfare.storage.locator import with_geojson
from fairfare.storage.studies import prepare_study
from fairfare.storage.workspace.folder import create_workspace, open_workspace
from fairfare.storage.workspace.journal import read_record, save_record
from fairfare.tests.sample_workspace import curves, march, new_workspace, rows_of, write_town

SECTIONS = ["answer", "learning", "map", "earnings", "budget-gap", "calibration", "data"]
ODD_NAMES = ("</script><!--<script>", "<b>x</b> &amp; %{z}", "$1$ {{ 7 * 7 }}", "<img src=x>", "東京 'é\"")


@pytest.fixture(scope="module")
def browser(chromium):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def show(browser):
    """Open a report. The test fails if the page logs an error or asks for anything outside itself."""
    page, faults = browser.new_page(offline=True), []
    page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))

    def open_report(path, width=1280):
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(path.as_uri())
        page.wait_for_selector("body.drawn", timeout=120_000)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield open_report
    page.close()
    assert faults == []


def words(path):
    """The page's text, without its scripts."""
    body = re.sub(r"<(script|style).*?</\1>", "", path.read_text(encoding="utf-8"), flags=re.DOTALL)
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", body)).split())


def sections(path):
    return re.findall(r'<section id="([\w-]+)"', path.read_text(encoding="utf-8"))


def planned(city, demand):
    return PlannedDay("for a test", city, make_plan(city, demand), demand=demand)


def test_a_workspace_report_is_attached_and_shows_what_was_logged(live, cli, show):
    outcome = cli("report", live.folder)
    report = live.folder / "report.html"
    assert (outcome.code, outcome.err, str(report) in outcome.out) == (0, "", True)
    (attached,) = (live.folder / "mlartifacts").rglob("report.html")
    assert attached.read_bytes() == report.read_bytes()
    assert sections(report) == [*SECTIONS[:2], "elasticity", *SECTIONS[2:4], "fleet", *SECTIONS[4:]]

    page, revenue = show(report, width=360), [value for _, value in curves(live.folder)["revenue"]]
    expect(page.locator("h1")).to_contain_text(f"{np.mean(revenue):.2f} a day over the last 2 observed days")
    *drawn, unanswered = page.evaluate("document.querySelector('#learning .chart').data[1].y")
    assert (drawn, unanswered) == (pytest.approx(revenue, rel=1e-5), None)
    expect(page.locator("#data h2")).to_contain_text("120 quotes over 2 days; 2 days missing, 1 file refused")
    expect(page.locator("header strong")).to_have_text("<i>town</i> {{ 7 * 7 }}")
    expect(page.locator("#data dl")).to_contain_text("<u>nowhere</u>")
    assert (page.locator(".map").count(), page.locator(".heatmap").count()) == (0, 3)


def test_the_slider_steps_a_map_and_a_heat_map_on_which_names_stay_text(show, tmp_path):
    city, demand = generate_city(5, 3, 30, 200)
    positions = city.positions.copy()
    positions[3:] = np.nan
    day = planned(replace(city, names=ODD_NAMES, positions=positions), demand)
    report = tmp_path / "report.html"
    report.write_text(render(Page("odd", "", [map_section(day), earnings_section(day)])), encoding="utf-8")
    page, fills = show(report), []
    for slot, label in enumerate(["00, slot 0", "15, slot 1", "30, slot 2"]):
        page.get_by_role("slider").fill(str(slot))
        expect(page.locator("output")).to_contain_text(label)
        shown = page.evaluate("document.querySelectorAll('.map')[2].data[1].customdata")
        assert shown == pytest.approx(day.plan.potential[5 * slot : 5 * slot + 3], rel=1e-5)
        assert page.evaluate("document.querySelector('.heatmap').layout.shapes[0].x0") == slot - 0.5
        fills.append(page.locator(".map .choroplethlocation").nth(3).get_attribute("fill"))
    assert len(set(fills)) > 1
    page.get_by_role("button", name="Play").click()
    expect(page.locator("output")).not_to_contain_text("slot 2")
    page.get_by_role("button", name="Pause").click()

    for zone in range(3):
        page.locator(".map .choroplethlocation").nth(3 + zone).hover(force=True)
        expect(page.locator(".hovertext")).to_contain_text(ODD_NAMES[zone])
    assert page.locator(".heatmap").first.locator(".ytick").all_text_contents() == list(ODD_NAMES[3:])
    assert page.locator("main img").count() == 0


def test_a_zones_open_label_follows_the_slider(show, tmp_path):
    day = planned(*generate_city(4, 3, 30, 200))
    (report := tmp_path / "report.html").write_text(render(Page("", "", [map_section(day)])), "utf-8")
    page = show(report)
    page.locator(".map").nth(2).locator(".choroplethlocation").nth(4 + 1).hover(force=True)
    for slot in (2, 0, 1):  # as the keyboard or the Play button moves it, with the pointer at rest
        page.get_by_role("slider").fill(str(slot))
        expect(page.locator(".hovertext")).to_contain_text(
            f"Potential {day.plan.potential[4 * slot + 1]:.2f}"
        )
    page.mouse.move(0, 0)
    expect(page.locator(".hovertext")).to_have_count(0)
    page.get_by_role("slider").fill("2")
    expect(page.locator("output")).to_contain_text("slot 2")
    assert page.locator(".hovertext").count() == 0


def test_tooltips_are_sentences_that_name_the_zone(show, tmp_path):
    city, demand = generate_city(2, 8, 12, 200)
    day = planned(replace(city, zones=("74", "75"), names=("Harlem", "Harlem South")), demand)
    track = Track("mine", "#1f5fa8", [1], [{"budget_gap_low": -5, "budget_gap_high": 7}])
    bar = Bar(name="Gain", y=[0.02], error_y={"array": [0.09], "arrayminus": [0.01]})
    gain = Section("Gain", "", charts=[Chart("", "", figure([bar], {}, {"hoverformat": "+.1%"}))])
    parts = [earnings_section(day), fleet_section(day), budget_section(track, [track]), gain]
    (report := tmp_path / "report.html").write_text(render(Page("", "", parts)), "utf-8")
    page, money = show(report), r"-?[\d.]+"
    for chart, label in zip(
        page.locator(".chart").all(),
        (
            rf"\d+ drivers? from Harlem( South)? \(7\d\)Starting at ..:..On own fares: {money} to {money}",
            rf"Net of {money} to {money}On own fares: \d+ drivers?With re-allocation: \d+ drivers?",
            rf"A shift from ..:.. adds {money}",
            r"90% forecast-5.00 to \+7.00",
            r"(Gain)?\+2.0% \(\+1.0% to \+11.0%\)",
        ),
        strict=True,
    ):
        chart.evaluate("chart => Plotly.Fx.hover(chart, [{curveNumber: 0, pointNumber: 0}])")
        expect(chart.locator(".hoverlayer")).to_have_text(re.compile(f"^{label}$"))
    unnamed = replace(day, city=replace(day.city, names=None))
    assert re.search(r"from zone 7\d, would add", fleet_section(unnamed).finding)


def test_a_report_opens_with_its_dates_its_age_and_a_held_plan(live, tmp_path, show):
    folder = shutil.copytree(live.folder, tmp_path / "town", ignore=shutil.ignore_patterns("ml*"))
    held = read_record(live, march(5)).model_copy(update={"day": march(6), "held_for": ["<pay> rose"]})
    held.save(folder / "held" / str(march(6)) / "basis.json")
    before = datetime.now(UTC).replace(microsecond=0)
    page = show(write_report(folder), width=360)
    written = datetime.fromisoformat(page.locator("time").get_attribute("datetime"))
    assert before <= written <= datetime.now(UTC)
    expect(page.locator(".dated")).to_have_text(
        f"Plans run to 2026-03-05. Responses run to 2026-03-02. Written on {written:%Y-%m-%d at %H:%M} UTC."
    )
    page.clock.set_fixed_time(written + timedelta(days=3, hours=1))
    page.evaluate("showAge()")
    expect(page.get_by_text("This report is 3 days old.")).to_be_visible()
    alert = page.get_by_role("alert")
    expect(alert).to_contain_text("The plan for 2026-03-06 is held for approval")
    expect(alert).to_contain_text(f"<pay> rose. To publish it, run: fairfare approve {folder} 2026-03-06")
    assert alert.bounding_box()["y"] < page.locator("h1").bounding_box()["y"]


def test_an_excluded_day_leaves_the_report_at_once_and_returns_when_included(live, tmp_path, cli):
    folder = shutil.copytree(live.folder, tmp_path / "town", ignore=shutil.ignore_patterns("ml*"))
    first, second = (value for _, value in curves(live.folder)["revenue"])
    assert cli("exclude", folder, march(2)).code == 0
    text = words(write_report(folder))
    assert f"Revenue was {first:.2f} on the last observed day" in text
    assert "in the last 1 observed day" in text and re.search(r"promised pay on (1 of )?1 day", text)
    assert cli("include", folder, march(2)).code == 0
    assert f"Revenue was {(first + second) / 2:.2f} a day over the last 2" in words(write_report(folder))


def test_the_name_pooled_is_explained_once_where_it_first_appears(tmp_path):
    baselines = {"oracle_revenue": 12, "meter_revenue": 8, "revenue_bound": 13}
    track = Track(
        "pooled", "#1f5fa8", [1], [{"expected_revenue": 9, "regret": 3, **baselines}], policy="pooled"
    )
    parts = [Section("Answer", "First"), curves_section(track, [track]), Section("Data", "Last", "pooled")]
    (report := tmp_path / "report.html").write_text(render(Page("", "", parts)), "utf-8")
    text = words(report)
    assert "From day 1 on, the learned plan earns more" in text and text.count("shared rides") == 1
    assert (
        text.index("From day 1 on") < text.index("pooled") < text.index("shared rides") < text.index("Last")
    )
    assert "pooled" not in render(Page("", "", parts[:1])).partition("<script>")[0]


def test_a_study_report_leads_with_the_means_of_its_trials(tmp_path, show):
    design = StudyDesign(("table-3",), ("base",), ("thompson",), seeds=2, days=2, dispatch="first-come")
    study, city, demand = prepare_study(write_town(tmp_path / "town"), tmp_path / "study", design)
    study.add_parts(design.parts)
    assert "No trial has ended yet" in words(write_report(study.folder))
    last = defaultdict(list)
    for trial in design.trials():
        study.save_trial(trial, figures := play(city, demand, trial, design.days, design.dispatch))
        last[trial.policy].append(figures["expected_revenue"][-1])
        last["meter"] += figures.get("meter_revenue", [])
        if len(study.read_trials()) == 1:  # interrupted before any baseline
            assert not re.search(r"\bnan\b", words(write_report(study.folder)))
    report = write_report(study.folder)
    page, (ours, meter, oracle) = (
        show(report),
        (np.mean(last[one]) for one in ("thompson", "meter", "oracle")),
    )
    expect(page.locator("h1")).to_contain_text(f"thompson earns {abs(ours / meter - 1):.1%}")
    net = np.mean(
        [one["hourly_net"][-1] for trial, one in study.read_trials().items() if trial.policy == "thompson"]
    )
    expect(page.locator("#answer")).to_contain_text(f"{net:.2f} hourly pay")
    expect(page.locator("#baselines")).to_contain_text(f"{ours / oracle:.1%} of the oracle's")
    assert sections(report) == ["answer", "baselines", "learning", "tables", *SECTIONS[2:]]


def test_a_replay_of_both_dispatches_leads_with_first_come_on_the_bounds_scale(
    tmp_path, cli, show, prefect_api
):
    out, both = tmp_path / "replay", ["--dispatch", "routes", "--dispatch", "first-come"]
    city = write_town(tmp_path / "town")
    flags = ["--days", 2, "--keep-day", 1, "--commission", 0.1, "--policy", "thompson"]
    assert cli("replay", city, "--out", out, *both, *flags).code == 0
    named = httpx.post(f"{prefect_api}/flow_runs/filter", json={"flow_runs": {"name": {"like_": "town re"}}})
    assert {"town replay replay", "town replay thompson day 2"} <= {run["name"] for run in named.json()}
    days = defaultdict(list)
    for row in rows_of(out / "days.csv"):
        days[row.pop("policy")].append({name: float(value) for name, value in row.items()})
    page = show(out / "report.html", width=360)
    expect(page.locator(".dated")).to_contain_text("Played up to day 2.")
    chart = page.evaluate("document.querySelector('#learning .chart').data")
    drawn = {trace["name"]: trace["y"] for trace in chart}
    for name, run, metric in (
        ("thompson (first-come)", "thompson-first-come", "expected_revenue"),
        ("thompson (routes)", "thompson", "expected_revenue"),
        ("oracle (routes)", "thompson", "oracle_revenue"),
        ("meter", "thompson", "meter_revenue"),
    ):
        assert drawn[name] == pytest.approx(
            [day[metric] / day["revenue_bound"] for day in days[run]], rel=1e-5
        )

    last, plans = days["thompson-first-come"][-1], sorted(out.glob("policies/*first-come/plans/2*"))
    before, after = (np.array([float(row["price"]) for row in rows_of(one / "prices.csv")]) for one in plans)
    requests = np.array([float(row["rate"]) for row in rows_of(plans[1] / "posterior.csv")])
    summary = json.loads((plans[1] / "summary.json").read_text())
    net = summary["pay"] - summary["cost"]
    income = (last["revenue"] - net - last["budget_gap"]) / 0.1
    assert page.locator("#answer .tiles b").all_text_contents() == [
        f"{last['expected_revenue']:.2f}",
        f"{last['rides']:.0f}",
        f"{income / last['rides']:.2f}",
        f"{net / (8 * 0.75):.2f}",
        f"{requests @ abs(after - before) / (requests @ before):.1%}",
    ]
    text = words(out / "report.html").lower()
    assert text.index("oracle") == text.index("oracle is the best plan")
    assert text.index("regret") == text.index("regret is the oracle's revenue less")


def test_a_workspace_that_changed_its_dispatch_says_so(live, tmp_path):
    folder = shutil.copytree(live.folder, tmp_path / "town", ignore=shutil.ignore_patterns("ml*"))
    workspace = open_workspace(folder)
    record = read_record(workspace, march(5))
    save_record(workspace, record.model_copy(update={"params": record.params | {"dispatch": "first-come"}}))
    assert f"The dispatch changed from routes to first-come on {march(5)}" in words(write_report(folder))


def test_a_workspace_without_a_plan_says_so(tmp_path):
    report = write_report(new_workspace(tmp_path).folder)
    assert sections(report) == ["answer", "data"]
    assert "No plan has been published yet" in words(report)


def test_one_day_without_drivers_or_responses(tmp_path, prefect_api):
    from fairfare.flows.daily import daily

    (write_town(tmp_path / "city") / "drivers.csv").write_text("zone,slot,drivers\n")
    workspace = create_workspace(tmp_path / "town", tmp_path / "city", {"policy": "thompson"})
    daily(str(workspace.folder), march(1))
    report = write_report(workspace.folder)
    assert "100.0% of riders who accept are expected to find no car" in words(report)
    assert "The plan has no drivers" in words(report)
    assert not re.search(r"\b(nan|inf)\b", words(report))


def test_a_folder_of_another_kind_is_refused(cli, tmp_path):
    outcome = cli("report", tmp_path)
    assert (outcome.code, list(tmp_path.iterdir())) == (2, [])
    assert "is not a workspace, a replay or a study" in outcome.err


def test_unserved_riders_match_the_files(live):
    accepted = Counter(
        (row["origin"], row["destination"], row["slot"])
        for row in rows_of(live.inbox / f"{march(2)}.csv")
        if row["accepted"] == "1"
    )
    unserved = np.zeros((2, 3))
    for row in rows_of(live.folder / "plans" / str(march(2)) / "prices.csv"):
        waiting = accepted[row["origin"], row["destination"], row["slot"]] - int(row["drivers"])
        unserved["ab".index(row["origin"]), int(row["slot"])] += max(waiting, 0)
    assert unserved.any()
    assert Layers(read_planned_day(live, march(2))).unserved.tolist() == unserved.tolist()


def test_expected_unserved_riders_and_prices_match_plain_sums():
    city, demand = generate_city(3, 2, 10, 60)
    day = planned(city, demand)
    price, drivers = day.plan.dispatch.price, day.plan.dispatch.drivers
    unserved, fares, km = np.zeros((3, 3, 2))
    for arc in range(city.arc_count):
        cell, riders = (city.origin[arc], city.slot[arc]), np.arange(200)
        accepts = demand.rate[arc] * stats.norm.sf(price[arc], demand.value_mean[arc], demand.value_sd[arc])
        unserved[cell] += stats.poisson.pmf(riders, accepts) @ np.maximum(riders - drivers[arc], 0)
        fares[cell] += demand.rate[arc] * price[arc]
        km[cell] += demand.rate[arc] * city.km[arc]
    assert Layers(day).unserved == pytest.approx(unserved)
    assert Layers(day).price == pytest.approx(fares / km)


def test_the_most_zones_and_years_of_days_stay_under_ten_megabytes():
    zones, slots, rng = 2_000, 96, np.random.default_rng(0)
    slot, zone = np.divmod(np.arange(zones * slots), zones)
    ones = np.ones_like(zone)
    names = tuple(f"{place} {'long name ' * 50}" for place in range(zones))
    city = City(names, slots, zone, zone, slot, ones, 1.0 * ones, 1.0 * ones, np.zeros((slots, zones), int))
    city = replace(city, positions=rng.random((zones, 2)))
    demand = Demand(*rng.uniform(1, 9, (3, city.arc_count)))
    small = make_plan(*generate_city(2, 2, 2, 9))
    dispatch = replace(small.dispatch, price=demand.value_mean, drivers=ones)
    plan = replace(small, dispatch=dispatch, potential=100 * rng.random(city.state_count))
    revenues = [f"{name}_revenue" for name in ("expected", "oracle", "fixed_price", "meter")]
    metrics = (*revenues, "revenue_bound", "regret", "budget_gap")
    days = [dict(zip(metrics, day, strict=True)) for day in 1e6 * rng.random((3_650, 7))]
    tracks = [Track(f"policy-{number}", "#1f5fa8", range(1, 3_651), days) for number in range(8)]
    maps = map_section(PlannedDay("for a test", city, plan, demand=demand))
    page = Page("large", "", [curves_section(tracks[0], tracks), maps, budget_section(tracks[0], tracks)])
    assert len(render(page).encode()) < 8_000_000  # which leaves room for the other sections
    assert maps.maps["steps"][0] == "08:00, slots 0 to 6"


@pytest.mark.parametrize(
    ("revenue", "finding"),
    [
        ([2, 7, 7, 9, 12, 14], "From day 4 on, mine earns more than the meter, and by day 6 it has won"),
        ([2, 9], "From day 2 on, mine earns more than the meter, but it has yet to win"),
        ([2, 7], "After 2 days, mine has not overtaken the meter"),
        ([2, 9, 9, 7], "On 2 of 4 days, mine earns more than the meter, but not after day 3"),
        ([12, 9, 7, 9], "On 3 of 4 days, mine earns more than the meter, and over all days it is ahead"),
        ([9, 1, 9], "On 2 of 3 days, mine earns more than the meter, and over all days it is behind"),
    ],
)
def test_the_learning_headline_follows_the_curve(revenue, finding):
    baselines = {"oracle_revenue": 12, "fixed_price_revenue": 1, "meter_revenue": 8, "revenue_bound": 13}
    days = [{"expected_revenue": one, "regret": 12 - one, **baselines} for one in revenue]
    track = Track("mine", "#1f5fa8", range(1, len(days) + 1), days, policy="mine")
    assert curves_section(track, [track]).finding.startswith(finding)


def test_the_reserve_is_the_deepest_fall_of_the_running_total():
    days = [{"budget_gap": gap} for gap in (5, -4, 1, -6, 20)]
    track = Track("mine", "#1f5fa8", range(1, 7), [*days[:2], {}, *days[2:]])
    assert "on 2 of 5 days; a reserve of 9.00" in budget_section(track, [track]).finding


def test_the_budget_names_the_subsidy_of_the_answered_days():
    days = [{"budget_gap": -5, "subsidy": 4}, {"budget_gap": 1}, {"subsidy": 9}]
    track = Track("mine", "#1f5fa8", range(1, 4), days)
    assert "include -4.00 that was planned" in budget_section(track, [track]).text


def test_calibration_pools_days_by_their_quotes():
    days = [
        {"forecast": [0.52, 0.95], "observed": [0.5, 1.0], "requests": [10, 4]},
        {"forecast": [0.56], "observed": [0.7], "requests": [30]},
    ]
    pooled = pooled_bins(Track("mine", "#1f5fa8", [], [], days))
    assert np.array(pooled) == pytest.approx(np.array([[0.55, 0.95], [0.65, 1.0], [40, 4]]))


@pytest.mark.parametrize("on_grid", [True, False])
def test_outlines_surround_their_centres_and_do_not_overlap(on_grid):
    rng = np.random.default_rng(1)
    centres = np.argwhere(rng.random((7, 7)) < 0.8) * 1.0 if on_grid else rng.random((40, 2))
    cells = json.loads(json.dumps(outlines(np.arange(len(centres)), centres)))["features"]
    scaled = (centres - centres.mean(axis=0)) / np.ptp(centres, axis=0).max()
    for zone, cell in enumerate(cells):
        ring = np.array(cell["geometry"]["coordinates"][0])
        distance = np.linalg.norm(ring[:, None] - scaled, axis=2)
        assert (distance[:, zone] <= distance.min(axis=1) + 1e-4).all()
        (x, y), (next_x, next_y) = (ring[:-1] - scaled[zone]).T, (ring[1:] - scaled[zone]).T
        assert (x * next_y - y * next_x <= 1e-6).all()  # clockwise


def test_maps_draw_the_citys_polygons_with_their_holes_and_leave_out_a_misplaced_one():
    city, demand = generate_city(3, 2, 6, 20)
    ring = shapely.box(10, 60, 10.2, 60.1).difference(shapely.box(10.05, 60.025, 10.15, 60.075))
    islands = shapely.box(10.2, 60, 10.3, 60.1).union(shapely.box(10.35, 60, 10.4, 60.1))
    shapes = dict(zip(city.zones, map(as_outline, [ring, islands, shapely.box(11, 60, 12, 61)]), strict=True))
    city = replace(city, positions=np.array([[10.01, 60.01], [10.25, 60.05], [10.1, 60.05]]))
    city = with_geojson(city, format_polygons(shapes, {}, None))
    day = PlannedDay("for a test", city, make_plan(city, demand), demand=demand)
    view, rows = map_section(day).maps["views"]
    assert (view["zones"], rows["zones"]) == ([0, 1], [2]) and "22 by 11 km" in view["note"]
    first, second = (shapely.geometry.shape(cell["geometry"]) for cell in view["cells"]["features"])
    assert first.area == pytest.approx(second.area, rel=1e-3) and len(second.geoms) == 2
    assert not any(part.exterior.is_ccw for part in [*first.geoms, *second.geoms])
