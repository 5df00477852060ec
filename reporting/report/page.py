"""The parts of a report, and their rendering as HTML. All strings are plain text, and are escaped."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, NamedTuple

from jinja2 import Environment, StrictUndefined
from plotly.graph_objects import Figure
from plotly.offline import get_plotlyjs

from ... import __version__


class Tile(NamedTuple):
    """A headline figure: a formatted value, with a label and a smaller note."""

    value: str
    label: str
    note: str = ""


class Chart(NamedTuple):
    """A figure with its caption. `unit` is the subtitle, and a `wide` chart fills a whole row."""

    title: str
    unit: str
    figure: Figure
    wide: bool = False


@dataclass(frozen=True)
class Section:
    """One section of the report. Its parts are shown in the order of the attributes.

    Attributes:
        topic: The name in the table of contents; empty if the section continues the previous one.
        finding: The heading, which states the section's main result.
        text: An introductory paragraph.
        tiles: Headline figures.
        maps: The data that page.js draws as maps.
        charts: The charts.
        tables: Tables, each a list of rows with the header first.
        facts: (label, text) pairs.
        note: A closing note in small type.
    """

    topic: str
    finding: str
    text: str = ""
    tiles: Sequence[Tile] = ()
    maps: dict[str, Any] | None = None
    charts: Sequence[Chart] = ()
    tables: Sequence[Sequence[Sequence[str]]] = ()
    facts: Sequence[tuple[str, str]] = ()
    note: str = ""


@dataclass(frozen=True)
class Page:
    """A whole report. Its header shows the `name` of the folder's city or run, and the `subject`."""

    name: str
    subject: str
    sections: Sequence[Section | None]  # the first gives the main result; None is skipped


def render(page: Page) -> str:
    """Return `page` as one HTML document that works offline, with its styles and Plotly embedded."""
    template, style, script = (
        files(__package__).joinpath(f"page.{kind}").read_text(encoding="utf-8")
        for kind in ("html", "css", "js")
    )
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string(template).render(
        page=page,
        sections=[section for section in page.sections if section],
        style=style,
        script=script,
        plotly=get_plotlyjs(),
        version=__version__,
    )
