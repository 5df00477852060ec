"""The paper's experiments as one flow."""

from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import Any

from prefect import Task, flow
from prefect.artifacts import create_markdown_artifact

from ..models.city.demand import Demand
from ..models.city.network import City
from ..models.evaluation.study.design import REGULARITY, StudyDesign, Trial
from ..reporting.report import write_report
from ..reporting.study_tables import PAGE, write_tables
from ..reporting.study_tracking import StudyTracker
from ..storage.studies import prepare_study
from ..storage.workspace.lock import locked
from ..tasks.study import check_curves, play_trial, share
from .prefect_ui import run_name
from .progress import report_progress

Work = dict[Trial | str, tuple[Task[..., Any], dict[str, Any]]]  # each task with its own arguments


@flow(name="study", flow_run_name=run_name, persist_result=False)
def study(city: str, out: str, design: StudyDesign, scheduler: str | None = None) -> None:
    """Play the trials that the study does not yet have, then write its tables and its report.

    Args:
        city: The city's folder.
        out: The study's folder.
        design: The trials to play.
        scheduler: The address of a Dask scheduler. Without one, the trials run in this process.
    """
    kept, network, demand = prepare_study(Path(city), Path(out), design)
    with locked(kept.folder):
        kept.add_parts(design.parts)
        work: Work = {
            key: (play_trial, {"trial": key, "days": design.days, "dispatch": design.dispatch})
            if isinstance(key, Trial)
            else (check_curves, {})
            for key in kept.missing(design)
        }
        tracker = StudyTracker(kept)
        total = len(design.trials()) + (REGULARITY in design.parts)
        report_progress("study", total - len(work), total)
        with closing(_results(work, (network, demand), scheduler)) as results:
            for done, (key, result) in enumerate(results, start=total - len(work) + 1):
                if isinstance(key, Trial):
                    kept.save_trial(key, result)
                    tracker.deliver({key: result})
                else:
                    kept.save_regularity(result)
                report_progress("study", done, total)

        tracker.finish([*write_tables(kept), write_report(kept.folder)])
        create_markdown_artifact((kept.folder / PAGE).read_text(encoding="utf-8"), description="Tables")


def _results(
    work: Work, truth: tuple[City, Demand], scheduler: str | None
) -> Generator[tuple[Trial | str, Any], None, None]:
    """Yield each task's result when it finishes, on the Dask scheduler's workers or else in this process."""
    if not work or not scheduler:
        for key, (task, arguments) in work.items():
            yield key, task(truth, **arguments)
        return

    from .cluster import as_they_end, dask_runner  # Dask takes a second to import

    with dask_runner(scheduler) as runner:
        shared = runner.submit(share, {"city": truth[0], "demand": truth[1]})
        yield from as_they_end(
            runner,
            {
                key: runner.submit(task, {"truth": shared, **arguments})
                for key, (task, arguments) in work.items()
            },
        )
