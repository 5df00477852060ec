"""What is said of an experiment some of whose days screening has set aside, and how its days count."""

from datetime import timedelta

import numpy as np

from fairfare.models.experiment.design import EPOCH, Design, assign, blocks_of
from fairfare.models.experiment.observe import ArmPrices
from fairfare.reporting.lift import Result
from fairfare.storage.workspace.assignments import RecordedDay, save_assignment
from fairfare.storage.workspace.experiment import Experiment, LeftOut, SummedDay
from fairfare.storage.workspace.quoted import SourcePlans, days_with_our_prices
from fairfare.tests.sample_workspace import new_workspace

DESIGN = Design(share=0.5, block_minutes=1440)
BLOCKS = blocks_of(DESIGN, np.ones(3, bool), 15)
RECORDS = {
    day: RecordedDay(
        day=day,
        seed=0,
        design=DESIGN,
        assignment=assign(DESIGN, BLOCKS, 0, EPOCH, day),
        first_minute=480,
        slot_minutes=15,
    )
    for day in (EPOCH + timedelta(number) for number in range(28))
}
PLAN_DAYS = [day for day, one in RECORDS.items() if one.assignment.plan[0]]


def experiment(bad_days):
    """The plan gains 10%, except on the bad days, on which it loses 25%."""
    rng, result, prices = np.random.default_rng(0), Experiment(RECORDS), ArmPrices(*[0.0] * 7)
    for day in RECORDS:
        paid = rng.normal(1000, 10, 3) * (0.75 if day in bad_days else 1.1 if day in PLAN_DAYS else 1)
        totals = dict.fromkeys(("requests", "forecast", "cost", "rides"), [100.0] * 3)
        totals |= dict.fromkeys(("booked", "income"), paid.tolist())
        result.summed[day] = SummedDay(
            responses="", offer="", served=True, totals=totals, plan=prices, control=prices
        )
    return result


def test_a_gain_is_not_declared_if_it_rests_on_leaving_out_the_days_that_are_set_aside(tmp_path):
    workspace, four = new_workspace(tmp_path), PLAN_DAYS[1::4]

    def said(bad_days, reason):
        (days := experiment(bad_days)).left_out[reason] = four
        return dict(Result(workspace, days).summary())

    doubtful = said(four, LeftOut.SET_ASIDE)
    assert doubtful["Verdict on income"].startswith("Undecided. It is a gain only if")
    assert "by +10." in doubtful["Measured lift"] and "Days set aside" in doubtful
    assert said([], LeftOut.SET_ASIDE)["Verdict on income"].startswith("A gain")
    settled = said(four, LeftOut.EXCLUDED)
    assert settled["Verdict on income"].startswith("A gain") and "Days set aside" not in settled


def test_days_that_are_all_control_do_not_advance_the_ramp(tmp_path):
    workspace, after = new_workspace(tmp_path), max(RECORDS) + timedelta(1)
    SourcePlans(plans={day: [] for day in RECORDS}).save(workspace.store / "source-plans.json")
    assert days_with_our_prices(workspace, after) == 28
    for record in RECORDS.values():
        save_assignment(workspace, record)
    assert days_with_our_prices(workspace, after) == len(PLAN_DAYS) == 14
