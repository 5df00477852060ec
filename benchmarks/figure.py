"""The README's figure: `python -m benchmarks.figure REPLAY OUT.png` photographs a report's first chart."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

# On a page of its own the chart needs a margin, and it has to say what the page around it said.
_ALONE = """figure => {
    figure.style.padding = "18px 20px 10px";
    figure.querySelector("small").textContent += ", with simulated riders";
    return Plotly.Plots.resize(figure.querySelector(".chart"));
}"""


def main() -> None:
    folder, out = map(Path, sys.argv[1:])
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 900, "height": 900}, device_scale_factor=2)
        page.goto((folder / "report.html").resolve().as_uri())
        page.wait_for_selector("body.drawn")
        figure = page.locator("#learning figure").first
        figure.evaluate(_ALONE)
        figure.screenshot(path=out)


if __name__ == "__main__":
    main()
