"""The README's figure: `python -m benchmarks.figure DEMO OUT.png` draws the demo's `days.csv`."""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from playwright.sync_api import sync_playwright

from fairfare.models.evaluation.todays_fares import ordinary_dispatch
from fairfare.models.simulation.recorded import todays_fares
from fairfare.models.simulation.riders import Simulator
from fairfare.reporting.report.charts import BLUE, INK, QUIET, RED, day_axis, figure, line, share_axis
from fairfare.reporting.report.page import Chart, Page, Section, render
from fairfare.storage.cities import read_known_city

_LINES = (
    ("Surge, demand known", "oracle_revenue", INK, "dot"),
    ("Surge, learning", "expected_revenue", BLUE, None),
    ("Best single multiple", "best_multiple_revenue", RED, "dash"),
)
_PAD = """figure => {
    figure.style.padding = "18px 20px 10px";
    return Plotly.Plots.resize(figure.querySelector(".chart"));
}"""


def revenue_at_todays_fares(city_folder: Path) -> float:
    """Return a day's expected revenue at today's fares, with the repositioning that a backtest gives them."""
    city, demand = read_known_city(city_folder)
    riders = Simulator(city, demand)
    return riders.expected_revenue(riders.first_day, ordinary_dispatch(city, demand, todays_fares(city)))


def chart(days: pd.DataFrame, today: float) -> Chart:
    """Draw the gains over the revenue `today`. Each line is named at its end, with its last day's gain."""
    traces, labels, numbers = [], [], days["day"].tolist()
    gains = [(name, days[metric] / today - 1, colour, dash) for name, metric, colour, dash in _LINES]
    for name, gain, colour, dash in [*gains, ("Today's fares", 0 * days["day"], QUIET, None)]:
        traces.append(line(name, numbers, gain.to_numpy(), colour, dash))
        last = float(gain.iloc[-1])
        text = f"<b>{last:+.1%}</b> {name}" if last else name
        place = {"xref": "paper", "x": 1, "xanchor": "left", "xshift": 6, "y": last, "showarrow": False}
        labels.append(place | {"text": text, "font": {"color": colour, "size": 14}})
    drawn = figure(
        traces, day_axis(numbers), share_axis(), annotations=labels, showlegend=False, margin_r=215
    )
    unit = "The demo's generated city, with simulated riders. The single multiple is tuned on the true demand"
    return Chart("Expected revenue over today's fares", unit, drawn, wide=True)


def main() -> None:
    folder, out = map(Path, sys.argv[1:])
    days = pd.read_csv(folder / "days.csv").query("policy == 'pooled'")
    section = Section("", "", charts=[chart(days, revenue_at_todays_fares(folder / "city"))])
    with TemporaryDirectory() as scratch, sync_playwright() as playwright:
        (path := Path(scratch) / "figure.html").write_text(render(Page("", "", [section])), encoding="utf-8")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 900, "height": 900}, device_scale_factor=2)
        page.goto(path.as_uri())
        page.wait_for_selector("body.drawn")
        page.locator("figure").evaluate(_PAD)
        page.locator("figure").screenshot(path=out)


if __name__ == "__main__":
    main()
