"""The audit of a first-come plan. It shares no code with the solvers and reads only the plan's tables."""

import numpy as np

from ...arrays import Floats
from ...city.network import City
from ...pay.minimum import NO_MINIMUM, MinimumPay
from ...pricing.limits import NO_LIMITS, PriceLimits, fares_of
from ..auditor import TOLERANCE, Auditor, Faults, run_checks
from ..plan import FirstComePlan, Surge


def audit(
    city: City,
    plan: FirstComePlan,
    *,
    limits: PriceLimits = NO_LIMITS,
    fair: bool = True,
    min_pay: MinimumPay = NO_MINIMUM,
) -> None:
    """Raise `AuditError`, naming each broken promise, unless the plan keeps them all on any day."""
    auditor = _FirstComeAuditor(city, plan, limits, min_pay)
    promises = (
        [auditor.covers_cost, auditor.nobody_envies, auditor.budget_balances] if fair else [auditor.own_fares]
    )
    run_checks(
        [auditor.tables_are_whole],
        [auditor.shares_add_up, auditor.summary_adds_up, auditor.pays_the_minimum, *promises],
    )


class _FirstComeAuditor(Auditor):
    def __init__(self, city: City, plan: FirstComePlan, limits: PriceLimits, min_pay: MinimumPay) -> None:
        amounts = np.concatenate([plan.potential, [city.cost.max(initial=0.0)]])
        super().__init__(city, amounts, plan.summary, min_pay)
        self.plan, self.limits, self.used = plan, limits, plan.dispatch.share > 0
        self._total_slack = TOLERANCE * (plan.summary.income + plan.summary.cost + self.subsidy)

    def tables_are_whole(self) -> Faults:
        plan, price = self.plan, self.plan.dispatch.price
        yield from self.arcs(~np.isfinite(price) | (price < 0), "has no valid price")
        yield from (
            self._multiples_are_allowed()
            if self.limits.is_surge
            else self.prices_are_allowed(price, self.limits)
        )
        yield from self.arcs(~np.isfinite(plan.ride_pay + plan.empty_pay), "has a pay that is not a number")
        yield from self.arcs(~(plan.dispatch.share >= 0), "has a share that is negative or not a number")
        yield from self.states(~np.isfinite(plan.wait_pay + plan.close_pay), "has a pay that is not a number")

    def _multiples_are_allowed(self) -> Faults:
        city, limits, surge = self.city, self.limits, self.plan.dispatch.surge
        if surge is None:
            yield "The plan is for surge pricing, but it has no multiples"
            return
        (low, high), multiple = limits.multiple_range(city), surge.multiple
        planned = np.where(surge.control, surge.planned, multiple)
        on_step = np.abs(limits.of_multiples.nearest_step(planned) - planned) < 1e-9
        allowed = (low - 1e-9 <= planned) & (planned <= high + 1e-9) & on_step
        yield from self.states(~allowed, "has no multiple, or one that the limits do not allow")
        yield from self._control_is_untouched(surge)
        tested = np.abs(surge.test_factor - 1) <= (limits.test_size or 0.0) + 1e-9
        yield from self.states(~tested, "has no test factor, or one beyond the size of the test")
        yield from self.states(~(surge.weight >= 0), "has no income at today's fares")
        due = multiple[city.tail] * fares_of(city)
        yield from self.arcs(
            np.abs(self.plan.dispatch.price - due) > 1e-9 * due, "is not at its zone's multiple"
        )
        # A floor or the daily move may leave no way to keep the mean, and then they hold.
        if (limit := limits.max_mean_multiple) is not None and surge.weight.any():
            days = [("", planned, low, limit)]
            if surge.control.any():
                days += [(" with control blocks", multiple, np.where(surge.control, 1.0, low), max(limit, 1))]
            for which, *multiples, most in days:
                mean, least = np.average(multiples, axis=1, weights=surge.weight)
                if mean > max(most, least) + 1e-6:
                    yield f"The mean multiple{which} is {mean:.6g}, above the limit of {limit:g}"

    def _control_is_untouched(self, surge: Surge) -> Faults:
        city, control = self.city, surge.control
        touched = (surge.multiple != 1) | (surge.test_factor != 1)
        yield from self.states(control & touched, "is in the control arm, but not at today's fares")
        yield from self.arcs(self.used & control[city.tail], "repositions cars in the control arm")
        yield from self.states(~city.is_priced & ~control, "is outside the roll-out, but in the plan's arm")
        if city.control is not None:
            assigned = city.control | ~city.is_priced
            yield from self.states(control != assigned, "is not in the arm that it was assigned")

    def shares_add_up(self) -> Faults:
        city = self.city
        yield from self.arcs(self.used & ~city.crosses, "repositions cars within their own zone")
        total = np.bincount(city.tail[self.used], self.plan.dispatch.share[self.used], city.state_count)
        yield from self.states(total > 1 + 1e-9, "repositions more than all of its free cars")

    def covers_cost(self) -> Faults:
        plan, least = self.plan, self.city.cost - self.slack
        yield from self.arcs(plan.ride_pay < least, "pays less for a ride than it costs")
        yield from self.arcs(
            self.used & (plan.empty_pay < least), "pays less for an empty move than it costs"
        )
        yield from self.states(np.minimum(plan.wait_pay, plan.close_pay) < -self.slack, "has a negative pay")

    def nobody_envies(self) -> Faults:
        """If every paid move nets the fall in potential, every route nets its start's, whatever riders come.

        No potential rises along an arc or a wait, since they all cover their cost, so unpaid moves net less.
        """
        city, plan, potential = self.city, self.plan, np.append(self.plan.potential, 0.0)
        yield from self.states(~np.isfinite(plan.potential), "has no potential")
        due = potential[city.tail] - potential[city.head] + city.cost
        envy = "so drivers who start together would net differently"
        yield from self.arcs(
            self.differ(plan.ride_pay, due),
            f"has a ride pay that does not follow from the potentials, {envy}",
        )
        yield from self.arcs(
            self.used & self.differ(plan.empty_pay, due),
            f"has an empty-move pay that does not follow from the potentials, {envy}",
        )
        waited = plan.potential - potential[city.next_state]
        yield from self.states(
            self.differ(plan.wait_pay, waited),
            f"has a wait pay that does not follow from the potentials, {envy}",
        )
        ending, zones = np.repeat(city.leaving > 0, len(city.zones)), len(city.zones)
        closing = plan.potential - np.repeat(self._least_potential(), zones)
        yield from self.states(
            ending & self.differ(plan.close_pay, closing), f"has the wrong closing payment, {envy}"
        )

    def pays_the_minimum(self) -> Faults:
        if self.min_pay:
            city, plan = self.city, self.plan
            short = plan.ride_pay < self.least_ride_pay() - self.slack
            yield from self.arcs(short, "pays less than the minimum for a ride")
            net = plan.potential[city.starts] - np.append(self._least_potential(), 0.0)[city.ends]
            yield from self.hours_are_paid(city.starts, city.ends, np.nan_to_num(net))

    def budget_balances(self) -> Faults:
        """Check that the drivers' net, which is certain, is what expected income and a subsidy leave."""
        city, summary = self.city, self.plan.summary
        at_starts = (city.drivers.ravel() * self.plan.potential).sum()
        promised = at_starts - (city.leaving * self._least_potential()).sum()
        funded = (1 - summary.commission_rate) * summary.income + self.subsidy + self.correction
        left = max(funded - summary.cost, 0.0)
        if not abs(promised - left) <= self._total_slack:
            yield f"Budget: drivers are to net {promised:.8g}, and the expected income leaves {left:.8g}"
        yield from self._stated("pay", left + summary.cost)
        yield from self._stated("unfairness", 0.0, TOLERANCE)

    def own_fares(self) -> Faults:
        plan, kept = self.plan, 1 - self.plan.summary.commission_rate
        apart = np.abs(plan.ride_pay - kept * plan.dispatch.price) > TOLERANCE * plan.dispatch.price
        yield from self.arcs(apart | (plan.empty_pay != 0), "does not pay its fare less commission")
        yield from self.states(
            (plan.wait_pay != 0) | (plan.close_pay != 0), "pays for a wait or a shift's end"
        )
        yield from self._stated("pay", kept * plan.summary.income)

    def summary_adds_up(self) -> Faults:
        summary = self.plan.summary
        if not 0 <= summary.commission_rate <= 1:
            yield f"The summary gives a commission of {summary.commission_rate:g}, outside 0 to 1"
        yield from self.subsidy_is_allowed()
        yield from self._stated("revenue", summary.income - summary.cost)
        yield from self._stated("commission", summary.commission_rate * summary.income)
        yield from self._stated("revenue_bound", max(summary.revenue_bound, summary.revenue))

    def _least_potential(self) -> Floats:
        return self.plan.potential.reshape(self.city.slots, -1).min(axis=1)

    def _stated(self, name: str, right: float, slack: float | None = None) -> Faults:
        stated = getattr(self.summary, name)
        if not abs(stated - right) <= (slack or self._total_slack):
            yield f"The summary gives {name} as {stated:.8g}; the rest of the plan gives {right:.8g}"
