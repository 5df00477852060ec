"""The manual's examples run, its commands exist, and its links lead somewhere."""

import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
from datetime import date
from pathlib import Path

import pandas as pd
import pytest
import typer

from fairfare.cli.main import app

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "going-live.md"
COMMANDS = typer.main.get_command(app).commands


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    return [(language, text.replace("\\\n", " ")) for language, text in found if language in languages]


def pages_with(*languages):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, *languages)]


def unrolled(line):
    """Return the commands of a line, which may be a loop such as `for day in 03-{01..14}; do A; B; done`."""
    if not (loop := re.fullmatch(r"for (\w+) in (\S*)\{(\d+)\.\.(\d+)\}; do (.*); done", line)):
        return [line]
    name, prefix, first, last, body = loop.groups()
    values = [f"{prefix}{number:0{len(first)}}" for number in range(int(first), int(last) + 1)]
    return [command.replace(f"${name}", value) for value in values for command in body.split("; ")]


def wording(text):
    """Return the text without its figures and spacing, so that a small change in a result keeps it equal."""
    return " ".join(re.sub(r"[+-]?\d[\d,.]*", " ", text).split())


@pytest.fixture
def follow(cli, capsys, tmp_path, monkeypatch, request):
    """Follow a page in an empty folder, and return what each command printed.

    Commands run in this process, which spares each one its start-up. The output that the page shows must
    appear, apart from its figures and the lines that it leaves out. A `diff` block edits the file it names.
    """
    monkeypatch.chdir(tmp_path)

    def run(command):
        program, *arguments = shlex.split(command, comments=True)
        if program == "fairfare":
            outcome = cli(*arguments)
            assert outcome.code == 0, f"{command}\n{outcome.out}{outcome.err}"
            return outcome.out + outcome.err
        if program == "python":
            monkeypatch.setattr(sys, "argv", arguments)
            runpy.run_path(arguments[0], run_name="__main__")
            return capsys.readouterr().out
        return subprocess.check_output(command, shell=True, text=True)

    def follow_page(page):
        names, printed = {"__name__": "example"}, {}
        for language, text in blocks(page, "console", "python", "diff"):
            if re.search("replay|fairfare day", text):
                request.getfixturevalue("prefect_api")
            if language == "python":
                exec(compile(text, page.name, "exec"), names)
            elif language == "diff":
                file, old, new = re.fullmatch(r"--- (.*)\n-(.*)\n\+(.*)\n", text).groups()
                assert old in Path(file).read_text()
                Path(file).write_text(Path(file).read_text().replace(old, new))
            else:
                for line, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n|\n)*?)(?=\$|\Z)", text, re.MULTILINE):
                    printed[line] = "".join(map(run, unrolled(line)))
                    for part in re.split(r"\n|\.\.\.", shown):
                        assert wording(part) in wording(printed[line]), f"{line}\n{printed[line]}"
        return printed

    return follow_page


@pytest.mark.parametrize("page", [one for one in pages_with("console", "python") if one.id != TUTORIAL.name])
def test_examples_run(page, follow):
    follow(page)


def test_the_tutorial_leads_from_records_to_a_measured_gain_and_a_payroll(follow, tmp_path):
    shutil.copy(ROOT / "examples" / "town.py", tmp_path)
    printed = follow(TUTORIAL)
    assert [line for line, text in printed.items() if "Warning" in text] == []

    # The town's own simulator can drive a day both ways, which gives the true lift of a day without control.
    drive = runpy.run_path("town.py")["drive"]
    plans = sorted(Path("live/plans").iterdir())
    whole = [plan for plan in plans if set(pd.read_csv(plan / "surge.csv").arm) == {"plan"}]
    days = [date.fromisoformat(plan.name) for plan in whole]
    with_plan = sum(drive(day, plan)[1].fare.sum() for day, plan in zip(days, whole, strict=True))
    true_lift = with_plan / sum(drive(day)[1].fare.sum() for day in days) - 1
    income = pd.read_csv("lift.csv", index_col="metric").loc["income"]
    assert income.low > 0 and abs(income.lift - true_lift) < income.high - income.low

    elasticity = json.loads((plans[-1] / "summary.json").read_text())["elasticity"]
    assert abs(elasticity - 0.8) < abs(elasticity - 0.5)  # It is nearer to the truth than to the prior.
    fares = pd.read_csv("driven/2026-03-17.csv").groupby("driver").fare.sum()
    paid = pd.read_csv("pay.csv", index_col="driver_id").query("rides > 0")
    assert paid.fares.to_dict() == pytest.approx(fares.to_dict())


def test_the_notebook_runs_and_shows_what_it_says(prefect_api, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    names = {"__name__": "example"}
    for cell in json.loads((ROOT / "examples" / "tour.ipynb").read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            assert cell["outputs"] == []
            exec(compile("".join(cell["source"]), cell["id"], "exec"), names)
    apart = names["drivers"].groupby(["zone", "slot"])[["fares", "net"]].std().max()
    assert apart.net < 1e-6 < apart.fares
    zone, sent = names["zone"], names["promised"].prices.groupby("origin").drivers.sum()
    assert sent[zone] == names["cars"][zone] + 10
    first, *_, last = names["replay"].days.regret
    assert last < first


@pytest.mark.parametrize("page", pages_with("sh"))
def test_commands_and_flags_exist(page):
    for _, text in blocks(page, "sh"):
        for name, rest in re.findall(r"(?:^|\s)fairfare ([a-z]+)([^\n#|&;]*)", text):
            known = {flag for option in COMMANDS[name].params for flag in option.opts + option.secondary_opts}
            assert set(re.findall(r"(?<=\s)--[\w-]+", rest)) <= known | {"--help"}, f"fairfare {name}{rest}"


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]


def test_the_readme_leads_to_every_page_and_command():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    assert [name for name in COMMANDS if f"`{name}`" not in readme] == []
