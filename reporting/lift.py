"""An experiment's result, as figures and in words, for the terminal, the report, MLflow and Prefect."""

import math
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from ..models.experiment.blocks import Blocks
from ..models.experiment.estimate import METRICS, MIN_DAYS, MIN_DAYS_IN_ARM, Estimate, Lifts, estimate_lifts
from ..models.experiment.observe import ArmPrices
from ..models.experiment.sequential import HORIZON_DAYS, JUDGED, Verdict, bounds, more_days_needed, verdict
from ..models.experiment.truth import true_lifts
from ..storage.replays import StoredReplay
from ..storage.workspace.experiment import Experiment, LeftOut, read_experiment
from ..storage.workspace.folder import Workspace
from ..storage.workspace.journal import read_journal
from ..storage.workspace.shadow import as_riders_saw_it
from ..storage.workspace.status import spans
from .oversight import Facts
from .words import ABSENT, counted, percent, signed

LABELS = {"income": "Income", "revenue": "Revenue", "rides": "Rides", "mean_fare": "Mean fare"}
_REASONS = {
    LeftOut.EXCLUDED: "excluded by you",
    LeftOut.LATE: "planned after the responses had come, so no rider met the arms",
    LeftOut.UNPUBLISHED: "the plan was held, and never published",
    LeftOut.WAITING: "the responses are waiting in the inbox, and the next fairfare day takes them in",
    LeftOut.MISSING: "the responses are missing",
    LeftOut.UNREADABLE: "not matched with the plan yet. The next fairfare day does so, or says why it cannot",
    LeftOut.SWAPPED: "the prices charged do not match the assignment, since most were the other arm's",
    LeftOut.SET_ASIDE: "set aside by screening. If the log is sound, fairfare include makes it count",
    LeftOut.UNSERVED: "the log has no usable served column",
}
_MAX_OFF_SHARE = 0.05  # Coupons and special trips account for a few quotes at other prices.
# Without fares, the arms' mean prices may differ from the assignment by this share, and by three standard
# errors of a mean of fares whose sd is half their mean.
_MEAN_TOLERANCE, _MEAN_NOISE = 0.02, 3 * 0.5


@dataclass(frozen=True, eq=False)
class Result:
    """A workspace's experiment so far, which is analysed when first asked."""

    workspace: Workspace
    experiment: Experiment

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks.of(self.experiment.days())

    @cached_property
    def lifts(self) -> Lifts | None:
        return estimate_lifts(self.blocks)

    @cached_property
    def with_set_aside(self) -> Lifts | None:
        """The estimates that also count the days which screening set aside, if there are any.

        Screening judges the riders' answers, which the plan changes. So it may have picked the plan's worst
        days, or its best.
        """
        if not self.lifts or LeftOut.SET_ASIDE not in self.experiment.left_out:
            return None
        return estimate_lifts(Blocks.of(self.experiment.days(LeftOut.SET_ASIDE)))

    @cached_property
    def truth(self) -> dict[str, float]:
        """In a replay, the true lift in each metric over the same days. Otherwise it is empty."""
        if not self.workspace.role.simulated:
            return {}
        journal = read_journal(self.workspace)
        return true_lifts([journal[one.day].planned for one in self.experiment.days()])

    def columns(self) -> dict[str, list[str] | np.ndarray]:
        """Return the table of `fairfare lift`. A figure that cannot be given is NaN."""
        rows = np.full((len(METRICS), 3), np.nan)
        if lifts := self.lifts:
            rows = np.array([(lifts.best[name].lift, *lifts.best[name].interval()) for name in METRICS])
        truth = {"true_lift": np.array([self.truth[name] for name in METRICS])} if self.truth else {}
        return {"metric": list(METRICS), **dict(zip(("lift", "low", "high"), rows.T, strict=True)), **truth}

    def metrics(self) -> dict[str, float]:
        """Return the known figures under the names that MLflow has, such as `lift_income_low`."""
        columns = self.columns()
        names = {"lift": "lift_{}", "low": "lift_{}_low", "high": "lift_{}_high", "true_lift": "true_lift_{}"}
        return {
            form.format(metric): float(value)
            for column, form in names.items()
            for metric, value in zip(METRICS, columns.get(column, ()), strict=False)
            if math.isfinite(float(value))
        }

    def table(self) -> list[list[str]]:
        """Return the estimates as rows of text, with the header first."""
        assert self.lifts is not None
        rows = [
            ["Plan against today's fares", "Lift", "90% interval", *(["True lift"] if self.truth else [])]
        ]
        for name, label in LABELS.items():
            estimate, truth = self.lifts.best[name], [signed(self.truth[name])] if self.truth else []
            rows.append([label, signed(estimate.lift), interval(estimate), *truth])
        return rows

    def headline(self) -> str:
        """Return one sentence, without a full stop, on the lift in income or on why there is none."""
        days = counted(self.blocks.days, "day")
        if self.lifts:
            text = f"Over {days}, the plan changed income by {_with_interval(self.lifts.best['income'])}"
            return text + (f"; the true lift was {signed(self.truth['income'])}" if self.truth else "")
        if self._lacks_served:
            return "The lift cannot be measured until the log has a served column"
        if self.blocks.days < MIN_DAYS:
            return f"There are too few days for an estimate: {days} measured, of the {MIN_DAYS} that it needs"
        return f"There is too little in one arm for an estimate after {days}"

    def hedged_headline(self) -> str:
        """Return the headline as a sentence that can stand without the verdicts."""
        provisional = self.lifts and not self.lifts.corrected
        return f"{self.headline()}." + (" It is not yet corrected for carry-over." if provisional else "")

    def verdicts(self) -> Facts:
        """Say what can be concluded, and what would let more be said."""
        if (lifts := self.lifts) is None:
            return self._without_estimate()
        if not lifts.corrected:
            text = (
                "None yet. The figures are provisional: cars that one arm moved still help or hinder the "
                "other, which tends to understate the lift. The correction for that needs "
                f"{MIN_DAYS_IN_ARM} whole days in each arm, which will take about "
                f"{counted(self._days_to_correction(), 'more day')}."
            )
            return [("Verdict", text)]
        return [(f"Verdict on {name}", _verdict(lifts, name, self.with_set_aside)) for name in JUDGED]

    def checks(self) -> Facts:
        """Say which days count, whether the prices match the assignment, and what the estimate allows for."""
        days, left_out = [one.day for one in self.experiment.days()], self.experiment.left_out
        facts = [("Days measured", f"{len(days)}: {spans(days)}" if days else "none")]
        facts += [
            ("Left out", f"{spans(left_out[why])}: {text}.")
            for why, text in _REASONS.items()
            if why in left_out
        ]
        facts += self.set_aside_facts()
        if self.experiment.summed or LeftOut.SWAPPED in left_out:
            facts.append(("Prices charged", self.mismatch or self._match()))
        if lifts := self.lifts:
            use = (
                "That is within chance, so the estimate assumes no change, and allows for each block's count "
                "of requests. Without that assumption, the plan changed income by "
                f"{_with_interval(lifts.unadjusted['income'])}."
                if lifts.uses_requests
                else "The estimate does not use the count of requests, which makes its interval wider."
            )
            facts.append(("Requests", f"The plan changed them by {_with_interval(lifts.requests)}. {use}"))
        return facts

    def summary(self) -> Facts:
        """Return the lines of a run's summary."""
        facts = [("Measured lift", f"{self.headline()}."), *self.verdicts(), *self.set_aside_facts()]
        return facts + ([("Prices charged", self.mismatch)] if self.mismatch else [])

    def set_aside_facts(self) -> Facts:
        """Give the lift in income with the days that screening set aside, if there are any."""
        if not (lifts := self.with_set_aside):
            return []
        text = (
            f"If they count, the plan changed income by {_with_interval(lifts.best['income'])}. The plan "
            "itself may have made them look faulty, so leaving them out can bias the result. Decide on each "
            "with fairfare include or fairfare exclude."
        )
        return [("Days set aside", text)]

    @cached_property
    def mismatch(self) -> str:
        """How the prices charged depart from the assignment, or an empty string if they do not."""
        summed, faults = self.experiment.summed, []
        if swapped := self.experiment.left_out.get(LeftOut.SWAPPED):
            faults.append(f"On {spans(swapped)}, most quotes of an arm were at the other arm's prices.")
        off = {
            day: (one.plan.off + one.control.off, one.plan.checked + one.control.checked)
            for day, one in summed.items()
            if any(arm.off > max(_MAX_OFF_SHARE * arm.checked, 2) for arm in (one.plan, one.control))
        }
        if off:
            share = percent(*np.sum(list(off.values()), axis=0))
            faults.append(
                f"On {spans(off)}, {share} of the quotes were not at the assigned multiple of their fare."
            )
        plan, control = self._arms
        if min(plan.quoted, plan.expected, control.quoted, control.expected) > 0 and not off:
            gap = plan.quoted / plan.expected / (control.quoted / control.expected) - 1
            if abs(gap) > _MEAN_TOLERANCE + _MEAN_NOISE * math.sqrt(1 / plan.quotes + 1 / control.quotes):
                faults.append(
                    f"Against the control's, the plan's mean quote is {signed(gap)} from what was assigned."
                )
        if not faults:
            return ""
        return (
            f"They do not match the assignment. {' '.join(faults)} Where such days count, the result is "
            "that of what was charged, and not of the plan. Check that each day's plan is loaded, in the "
            "city's time zone."
        )

    @property
    def _lacks_served(self) -> bool:
        """Whether the latest day's log lacks `served`, so that more such days would not help."""
        summed = self.experiment.summed
        return bool(summed) and not (self.workspace.role.simulated or summed[max(summed)].served)

    @cached_property
    def _arms(self) -> tuple[ArmPrices, ...]:
        by_day = np.array([(one.plan, one.control) for one in self.experiment.summed.values()])
        return tuple(ArmPrices(*arm) for arm in by_day.reshape(-1, 2, len(ArmPrices._fields)).sum(axis=0))

    def _match(self) -> str:
        quotes, checked, off = (
            sum(getattr(arm, name) for arm in self._arms) for name in ("quotes", "checked", "off")
        )
        if 2 * checked > quotes:
            share = percent(checked - off, checked)
            return f"They match the assignment, in {share} of {counted(checked, 'quote')}."
        if not all(arm.quotes for arm in self._arms):
            return "They cannot be checked yet. With a fare column in the log, each quote would be."
        return "The arms' mean prices agree with the assignment. Log fare to have each quote checked."

    def _without_estimate(self) -> Facts:
        if not self._lacks_served:
            need = (
                f"An estimate needs {MIN_DAYS} days, with riders in each arm on at least {MIN_DAYS_IN_ARM}."
            )
            return [("Verdict", f"None yet. {need}")]
        text = (
            "None. Without served, the log shows who accepted a price, but not who got a car and paid. "
            "Where cars are short the two differ widely, so income, revenue, rides and the mean fare are not "
            "known. Add the column, also to the earlier days' files in the inbox."
        )
        facts = [("Verdict", text)]
        if lifts := estimate_lifts(Blocks.of(self.experiment.days(LeftOut.UNSERVED))):
            booked = (
                f"Over {counted(lifts.days, 'day')}, the plan changed the sum of the accepted prices by "
                f"{_with_interval(lifts.booked)}. That is the lift in income only if all those riders got "
                "a car."
            )
            facts.append(("Bookings", booked))
        return facts

    def _days_to_correction(self) -> int:
        """Half of the days keep one arm, and the rarer arm gets its share of those."""
        arms = [one.assignment for one in self.experiment.days()]
        lacking = (MIN_DAYS_IN_ARM - sum(set(one.plan) == {plan} for one in arms) for plan in (True, False))
        shares = arms[-1].share, 1 - arms[-1].share
        return max(1, *(round(2 * count / share) for count, share in zip(lacking, shares, strict=True)))


def read_result(workspace: Workspace, before: date = date.max) -> Result | None:
    """Return the result from the days earlier than `before`, or None if riders met no experiment."""
    if not (workspace := as_riders_saw_it(workspace)).role.quoted:
        return None
    experiment = read_experiment(workspace, before)
    return Result(workspace, experiment) if experiment.assigned else None


def lift_facts(workspace: Workspace) -> Facts:
    """Summarise the experiment, unless there is none or it has been removed from the settings."""
    result = read_result(workspace) if workspace.settings.experiment else None
    return result.summary() if result else []


def replay_lift_facts(replay: StoredReplay) -> Facts:
    """Give each run's estimate beside its true lift, if the replay has an experiment."""
    results = {label: read_result(workspace) for label, workspace in replay.workspaces.items()}
    return [(f"Lift of {label}", result.hedged_headline()) for label, result in results.items() if result]


def interval(estimate: Estimate) -> str:
    return " to ".join(map(signed, estimate.interval())) if math.isfinite(estimate.lift) else ABSENT


def _with_interval(estimate: Estimate) -> str:
    if not math.isfinite(estimate.lift):
        return "a share that cannot be stated"
    return f"{signed(estimate.lift)} (90% interval {interval(estimate)})"


def _verdict(lifts: Lifts, name: str, with_set_aside: Lifts | None) -> str:
    if not math.isfinite(lifts.best[name].lift):
        return f"None. At today's fares the {name} is not clearly above 0, so a lift has no meaning."
    (low, high), found = bounds(lifts, name), verdict(lifts, name)
    if with_set_aside and found not in (Verdict.UNDECIDED, verdict(with_set_aside, name)):
        return f"Undecided. It is a {found} only if the days that screening set aside are left out."
    if found is Verdict.GAIN:
        return f"A gain. Allowing for daily looks, it is at least {percent(low)}."
    if found is Verdict.LOSS:
        return f"A loss. Allowing for daily looks, it is at least {percent(-high)}."
    reach = (
        f"the lift is between {signed(low)} and {signed(high)}" if high < math.inf else "it may be anything"
    )
    if (more := more_days_needed(lifts, name)) is None:
        wait = f"even {HORIZON_DAYS} more days are unlikely to settle it"
    else:
        wait = f"a verdict needs about {counted(more, 'more day')}"
    return f"Undecided. Allowing for daily looks, {reach}. If the estimate holds, {wait}."
