"""The parts of a report, and their rendering as HTML. All strings are plain text, and are escaped."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any, NamedTuple

from jinja2 import Environment, StrictUndefined
from plotly.graph_objects import Figure
from plotly.offline import get_plotlyjs

from ... import __version__
from ...models.names import DEFAULT_POLICY
from ..words import DEFAULT_POLICY_MEANING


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

    def mentions(self, word: str) -> bool:
        """Return whether a reader meets `word` in this section's text, tables, captions or legends."""
        legends = [trace.name for chart in self.charts for trace in chart.figure.data]
        captions = [(chart.title, chart.unit) for chart in self.charts]
        return word in str(
            [self.finding, self.text, self.tiles, captions, legends, self.tables, self.facts, self.note]
        )


@dataclass(frozen=True)
class Page:
    """A whole report.

    Attributes:
        name: The name of the folder's city or run.
        subject: What kind of report it is.
        sections: The sections, of which the first gives the main result. None is skipped.
        period: A sentence on the last day that the report covers.
        alerts: (heading, text) pairs on what needs a decision. They stand above the first section.
    """

    name: str
    subject: str
    sections: Sequence[Section | None]
    period: str = ""
    alerts: Sequence[tuple[str, str]] = ()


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
    sections = [section for section in page.sections if section]
    # The default policy's name is explained where it first appears.
    naming = (one for one in sections if DEFAULT_POLICY in page.subject or one.mentions(DEFAULT_POLICY))
    return environment.from_string(template).render(
        page=page,
        sections=sections,
        written=datetime.now(UTC),
        first_naming=next(naming, None),
        policy_meaning=DEFAULT_POLICY_MEANING,
        style=style,
        script=script,
        plotly=get_plotlyjs(),
        version=__version__,
    )
