"""Fair pay under first-come dispatch: every move pays its cost plus the fall in a potential.

A driver's net then does not depend on which riders come.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints, dot, net_out, sums
from ...city.network import City
from ...pay.estimate import estimate
from ...pay.minimum import NO_MINIMUM, Funding, MinimumPay, fund
from ...pay.problem import PayProblem
from ...pay.rules import Constraints, PayRules, Rule
from ...pay.solve import solve_pay
from ..plan import FirstComePlan, Kind, Moves
from .simulate import Days

# From the first slot at which a shift ends, this many fictitious drivers wait in every state. They are too
# few to affect pay, but they make each state a variable and tie it to the day's end.
_FAINT_WAITS = 0.01
_SWAPS = 2  # rounds of local search; on random cities of 3 zones, one round found the best closing states
_ROUGH = 1e4  # times Ipopt's tolerance: enough to tell which zone is lowest
_TIE = 1e-9  # of the largest potential


def fair_potentials(
    city: City, price: Floats, days: Days, income: float, cost: float, commission: float, min_pay: MinimumPay
) -> tuple[Floats, Funding]:
    """Solve the paper's pay QP over the moves of the simulated days.

    A shift ends with a payment of its state's potential less the lowest potential of that slot. That rule is
    not convex, so the state that is to be lowest, the closing state, is chosen first.

    Returns:
        The potentials, shape (states + 1,) with 0 for the day's end, and how the pay is funded.
    """
    closing = _closing_states(city, price, days, fund(income, cost, commission))
    rules = PayRules.for_first_come(city, min_pay, closing)
    if len(closing) and rules.net(rules.cheapest) > max((1 - commission) * income - cost, 0.0):
        # The minimum pay costs the platform money, which the zones that are lowest under it may save.
        cheapest = PayRules.for_first_come(city, min_pay).cheapest
        other = _lowest_states(city, cheapest)
        other = np.where(cheapest[closing] <= cheapest[other] + _TIE * cheapest.max(), closing, other)
        saving = PayRules.for_first_come(city, min_pay, other)
        if saving.net(saving.cheapest) < (1 - _TIE) * rules.net(rules.cheapest):
            rules, closing = saving, other
    return solve_pay(rules, _paid_moves(city, price, days, closing), income, cost, commission)


def pay_problem(city: City, plan: FirstComePlan, days: Days, min_pay: MinimumPay) -> PayProblem:
    """The QP that a plan's potentials solve, if it was paid for these days."""
    closing = _lowest_states(city, plan.potential)
    rules = PayRules.for_first_come(city, min_pay, closing)
    moves = _paid_moves(city, plan.dispatch.price, days, closing)
    return PayProblem(rules, moves, 1 - plan.summary.commission_rate, plan.promised_net)


def distortion(city: City, price: Floats, days: Days, kept: float, potential: Floats) -> float:
    """The root mean square of pay less own fares, over the moves of the simulated days."""
    moves = _moves(city, price, days)
    tail, head = moves.states(city)
    apart = potential[tail] - potential[head] + moves.cost - kept * moves.income
    return float(np.sqrt(dot(moves.drivers, apart**2) / (moves.drivers.sum() or 1.0)))


def _closing_states(city: City, price: Floats, days: Days, funding: Funding) -> Ints:
    """Choose the closing state of each slot at which shifts end.

    The first guess is the state that would be lowest without closing payments. It is replaced by the state
    whose constraints against going lower have the largest multipliers, which never adds distortion.
    """
    potential = np.zeros(city.state_count + 1)
    if funding.budget <= 0 or not city.leaving.any():
        return _lowest_states(city, potential)
    leaving = np.append(_leaving(city, price, days), 0.0)
    rules = replace(PayRules.for_first_come(city, NO_MINIMUM), listed=Constraints.none(), starting=leaving)
    moves = _moves(city, price, _with_faint_waits(city, days))
    problem = PayProblem(rules, moves, 1 - funding.rate, funding.budget)
    potential[problem.states] = estimate(problem, _ROUGH * problem.tolerance).potential
    closing = _lowest_states(city, potential)
    for _ in range(_SWAPS):
        rules = PayRules.for_first_come(city, NO_MINIMUM, closing)
        problem = replace(problem, rules=rules, moves=_paid_moves(city, price, days, closing))
        found = estimate(problem, _ROUGH * problem.tolerance).constraints
        found = found.take((found.rule == Rule.CLOSES_AT_LEAST_POTENTIAL) & (found.multiplier > 0))
        if len(found) == 0:
            break
        pressure = sums(problem.states[found.tail], found.multiplier, city.state_count)
        pressing = _lowest_states(city, -pressure)
        closing = np.where(pressure[pressing] > 0, pressing, closing)
    return closing


def _lowest_states(city: City, potential: Floats) -> Ints:
    """Return the state with the lowest potential in each slot at which shifts end."""
    slots, zones = np.flatnonzero(city.leaving), len(city.zones)
    return slots * zones + potential[: city.state_count].reshape(-1, zones)[slots].argmin(axis=1)


def _leaving(city: City, price: Floats, days: Days) -> Floats:
    """Per state: the cars that leave it less those that reach it, on an average day."""
    moves = _moves(city, price, days)
    tail, head = moves.states(city)
    return net_out(tail, head, moves.drivers, city.state_count + 1)[:-1]


def _with_faint_waits(city: City, days: Days) -> Days:
    later = np.repeat(np.cumsum(city.leaving) > 0, len(city.zones))
    return replace(days, waiting_cars=days.waiting_cars + _FAINT_WAITS * later)


def _paid_moves(city: City, price: Floats, days: Days, closing: Ints) -> Moves:
    """A closing payment counts as a move, without income, to the slot's closing state."""
    moves, zones = _moves(city, price, _with_faint_waits(city, days)), len(city.zones)
    if len(closing) == 0:
        return moves
    slot, lowest = np.repeat(np.divmod(closing, zones), zones, axis=1)
    zone = np.tile(np.arange(zones), len(closing))
    cars = (city.drivers.ravel() - _leaving(city, price, days))[slot * zones + zone]
    closes = (np.full(len(zone), Kind.CLOSE), zone, lowest, slot, slot, cars, 0 * cars, 0 * cars)
    some = (cars > 1e-9) & (zone != lowest)
    return Moves(
        *(np.append(own, more[some]) for own, more in zip(vars(moves).values(), closes, strict=True))
    )


def _moves(city: City, price: Floats, days: Days) -> Moves:
    """Return the moves of an average simulated day, whose numbers of drivers are fractional."""
    return Moves.of(city, days.ride_cars, days.empty_cars, days.waiting_cars, price[days.ride_cars != 0])
