"""What knowing of a replay's events was worth, in words that the terminal and the report share."""

from datetime import date

from ..storage.cities import read_city
from ..storage.replays import StoredReplay
from ..storage.workspace.folder import Home
from ..storage.workspace.journal import daily_metrics, read_journal
from .words import counted, signed


def event_findings(replay: StoredReplay) -> list[str]:
    """Return a sentence for each run that was also played without being told of the events."""
    unaware, findings = [run for run in replay.settings.runs if run.unaware], []
    if not unaware:
        return []
    calendar = replay.read_events(read_city(Home(replay.folder).city))
    for run in unaware:
        labels = run.model_copy(update={"unaware": None}).label, run.label
        told, untold = (_revenues(replay, label) for label in labels)
        days = [day for day in told if day in untold and calendar.on(day)]
        if (without := sum(untold[day] for day in days)) > 0:
            findings.append(
                f"On the {counted(len(days), 'day')} with events, knowing of them changes the revenue of "
                f"{labels[0]} by {signed(sum(told[day] for day in days) / without - 1)}."
            )
    return findings


def _revenues(replay: StoredReplay, label: str) -> dict[date, float]:
    days = daily_metrics(read_journal(replay.workspaces[label]))
    return {
        day: metrics["expected_revenue"] for day, metrics in days.items() if "expected_revenue" in metrics
    }
