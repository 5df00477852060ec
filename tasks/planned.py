"""Recalling an earlier plan, to judge it by its riders' responses."""

from ..models.city.network import City
from ..models.errors import InputError
from ..models.evaluation.outcome import Offer
from ..storage.plans import read_plan, with_own_fleet
from ..storage.workspace.cities import planned_city
from ..storage.workspace.folder import Workspace, city_fingerprint
from ..storage.workspace.journal import DayRecord
from ..storage.workspace.offers import load_offer
from ..storage.workspace.published import plan_folder
from .job import Job


def as_planned(job: Job, workspace: Workspace, record: DayRecord) -> tuple[City, Offer]:
    """Return the city that a plan was made for and its offer, or raise `InputError` if either is lost."""
    folder = plan_folder(workspace, record.day)
    if record.city == city_fingerprint(job.city):  # This avoids reading a second city.
        city = with_own_fleet(folder, job.city)
    elif folder.is_dir():
        city = planned_city(workspace, folder)
    elif record.network == job.network:  # a replay keeps few plans
        city = job.city
    else:
        raise InputError(f"{folder} is gone, and the city has changed since.")
    try:
        offer = load_offer(workspace, record.offer, city)
    except InputError:  # so that a lost store can be built again
        offer = Offer.of(read_plan(folder, city))
    return city, offer
