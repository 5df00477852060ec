"""A study's tasks. They take and return plain data, so a worker needs no access to the caller's disk."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from ..models.city.demand import Demand
from ..models.city.network import City
from ..models.evaluation.study.design import Trial
from ..models.evaluation.study.regularity import Regularity, check_regularity, paper_grid, with_riders
from ..models.evaluation.study.trials import Figures, play


@task(name="share city", cache_policy=NO_CACHE, persist_result=False)
def share(city: City, demand: Demand) -> tuple[City, Demand]:
    """Send the arrays to the cluster once, and not with each trial. The scheduler keeps them."""
    return city, demand


@task(name="trial", task_run_name="{trial.name}", cache_policy=NO_CACHE, persist_result=False)
def play_trial(truth: tuple[City, Demand], trial: Trial, days: int, dispatch: str) -> Figures:
    return play(*truth, trial, days, dispatch)


@task(name="regularity", cache_policy=NO_CACHE, persist_result=False)
def check_curves(truth: tuple[City, Demand]) -> dict[str, Regularity]:
    return {"grid": check_regularity(paper_grid()), "city": check_regularity(with_riders(truth[1]))}
