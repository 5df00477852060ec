"""Running the paper's experiments on a city."""

from contextlib import nullcontext
from pathlib import Path

from ..deployments.in_process import run_study
from ..flows.progress import Watcher, watched_by
from ..models.evaluation.study.design import MOST_DEFAULT_WORKERS, StudyDesign
from ..reporting.study_tables import PAGE


def study(
    city: Path,
    out: Path,
    design: StudyDesign,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Watcher | None = None,
) -> Path:
    """Run a study, as `fairfare study` does. A second call resumes or extends it.

    Args:
        city: A city's folder. Its `demand.csv` is taken as the true demand.
        out: The study's folder.
        design: The tables, variants, policies and seeds to run.
        workers: The number of local processes. The default is one per core, up to `MOST_DEFAULT_WORKERS`.
        scheduler: The address of a Dask scheduler whose workers run the trials instead.
        progress: Called with a label, the trials done and the trials in all.

    Returns:
        The Markdown file that holds the study's tables.
    """
    if not workers:
        from dask.system import CPU_COUNT  # It respects CPU affinity and a container's quota.

        workers = min(CPU_COUNT, MOST_DEFAULT_WORKERS)
    with watched_by(progress) if progress else nullcontext():
        run_study(city, out, design, workers, scheduler)
    return out / PAGE
