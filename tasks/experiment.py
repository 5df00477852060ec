"""An experiment's part in a daily run: summing the days that riders have answered, and the stop-loss."""

import logging
from datetime import date

import numpy as np

from ..models.arrays import sums
from ..models.city.demand import Demand
from ..models.city.network import City
from ..models.dispatch.plan import Dispatch
from ..models.errors import InputError
from ..models.experiment.blocks import Blocks
from ..models.experiment.estimate import estimate_lifts
from ..models.experiment.observe import arm_prices, slot_totals
from ..models.experiment.sequential import bounds, stops
from ..models.experiment.truth import both_arms
from ..models.pricing.limits import state_multiples
from ..models.streams import Purpose, stream
from ..storage.workspace.assignments import RecordedDay, read_assignments
from ..storage.workspace.experiment import LeftOut, SummedDay, read_experiment, read_summed, save_summed
from ..storage.workspace.folder import Workspace
from ..storage.workspace.journal import DayRecord, read_record
from ..storage.workspace.ledger import Ledger, load_responses
from ..storage.workspace.quoted import quoted_prices
from ..storage.workspace.shadow import as_riders_saw_it
from .job import Job
from .planned import as_planned

logger = logging.getLogger(__name__)


def for_experiment(job: Job, record: DayRecord, city: City, dispatch: Dispatch, demand: Demand) -> DayRecord:
    """Add to a new plan's record the forecast that its day is measured with and, in a replay, the truth."""
    truth = both_arms(job.baselines.simulator, record.day, dispatch) if job.baselines else {}
    forecast = sums(city.slot, demand.rate, city.slots).round(2).tolist()
    return record.model_copy(update={"forecast": forecast, "planned": record.planned | truth})


def sum_days(job: Job, ledger: Ledger) -> None:
    """Store the totals of each day of the experiment whose responses or plan are new."""
    workspace = as_riders_saw_it(job.workspace)
    for day, recorded in read_assignments(workspace).items():
        if recorded.late or not workspace.role.quoted or day not in ledger.days:
            continue
        record, known = read_record(workspace, day), read_summed(workspace, day)
        if record and not (
            known and (known.responses, known.offer) == (ledger.days[day].recorded, record.offer)
        ):
            try:
                save_summed(workspace, day, _summed(job, workspace, ledger, recorded, record))
            except InputError as error:
                logger.warning(f"{day} is left out of the experiment. {error}")


def _summed(
    job: Job, workspace: Workspace, ledger: Ledger, recorded: RecordedDay, record: DayRecord
) -> SummedDay:
    day, seen = record.day, ledger.days[record.day]
    contents = {ledger.network: seen.content, ledger.networks[day]: seen.recorded}
    if record.network not in contents:
        raise InputError("Its responses name other zones or slots than its plan.")
    city, offer = as_planned(job, workspace, record)
    same_clock = (city.slot_starts()[0], city.slot_minutes) == (recorded.first_minute, recorded.slot_minutes)
    if offer.multiple is None or not same_clock or city.slots < recorded.assignment.blocks[-1].stop:
        raise InputError("Its plan has other slots than its arms were drawn for.")
    responses = load_responses(workspace, contents[record.network])
    forecast = np.array(record.forecast) if record.forecast else np.zeros(city.slots)
    rng = stream(job.settings.seed, day, Purpose.STREET)
    totals = slot_totals(city, offer.cars.by_arc.astype(float), responses, forecast, rng)
    published = quoted_prices(workspace, day, city)
    assigned = [*(state_multiples(city, price) for price in published), offer.multiple]
    included, control = recorded.states(city, ledger.zone_map)
    planned = offer.multiple if offer.planned is None else offer.planned
    return SummedDay(
        responses=seen.recorded,
        offer=record.offer,
        served=responses.served is not None,
        totals={name: values.tolist() for name, values in totals._asdict().items()},
        plan=arm_prices(city, responses, included & ~control, assigned, np.ones(city.state_count)),
        control=arm_prices(city, responses, control, assigned, planned),
    )


def stop_loss(workspace: Workspace, day: date) -> list[str]:
    """Return the reason to hold the day's plan if the experiment has shown a loss, or else an empty list.

    A hold costs little, so it also goes by days whose rides are simulated. It is tried with and without the
    days that screening set aside, because a plan that drives riders away may itself look like a faulty log.
    """
    if (
        (design := workspace.settings.experiment) is None
        or design.stop_loss == 1
        or not workspace.role.quoted
    ):
        return []
    experiment = read_experiment(workspace, day)
    for also in ([], [LeftOut.SET_ASIDE]):
        days = experiment.days(LeftOut.UNSERVED, *also)
        if (lifts := estimate_lifts(Blocks.of(days))) and stops(lifts, design.stop_loss):
            caveats = ", counting days that are set aside" if also else ""
            if not all(experiment.summed[one.day].served for one in days):
                caveats += ", with rides simulated where the log lacks served"
            return [
                f"the experiment's stop-loss is reached: over {lifts.days} days{caveats}, the plan's "
                f"revenue is {-lifts.best['revenue'].lift:.1%} below that at today's fares, and at least "
                f"{-bounds(lifts, 'revenue')[1]:.1%} below allowing for chance, which is past the "
                f"{design.stop_loss:.1%} of experiment.stop_loss"
            ]
    return []
