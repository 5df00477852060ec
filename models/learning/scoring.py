"""How well a posterior predicted a day that it had not seen."""

from dataclasses import replace
from datetime import date

import numpy as np

from ..arrays import Floats, Ints, sums
from ..city.events import EventResponses
from ..city.responses import Responses
from .posterior import Posterior

# A forecast error is drift if it is both beyond chance and large enough to act on. Chance exceeds this many
# sds about once in 16,000 days.
_DRIFT_SIGMAS = 4.0
_DRIFT_ACCEPTANCE = 0.05  # The error in accepts must also exceed this share of the requests.
_DRIFT_REQUESTS = 0.2  # The error in requests must also exceed this share of their forecast.
_SETTLED_DAYS = 7  # Before a whole week has been seen, an error says little about change.
_MIN_CHANCE = 1e-6  # This floor on a probability keeps the log loss finite.
_BINS = 10  # A reliability diagram usually has ten bins.


def with_requests_scaled(posterior: Posterior, factor: Floats) -> Posterior:
    """Return the forecast for a day whose requests are `factor` times the usual, shape (arcs,)."""
    demand = replace(posterior.demand, rate=posterior.demand.rate * factor)
    return replace(posterior, demand=demand, rate_error=posterior.rate_error * factor)


def score_forecast(posterior: Posterior, responses: Responses) -> dict[str, float]:
    """Measure a forecast's errors on one day's responses.

    Args:
        posterior: The posterior from before the day, without the day's events.
        responses: The day's quotes. If they have events, the forecast is scaled by them.

    Returns:
        The metrics by name. Signed errors are the observed value less the forecast. Those on requests are
        shares of the forecast total, and are left out if that is 0. Those on acceptance are per request, and
        are left out if there were no requests. `drift` is 1 or 0.
    """
    rate = posterior.demand.rate
    if isinstance(responses, EventResponses):
        rate = rate * responses.factor
    requests, expected = float(responses.requests.sum()), float(rate.sum())
    scores, drift = {}, False
    if expected > 0:
        miss = requests - expected
        scores["forecast_requests_error"] = miss / expected
        by_arc = np.abs(sums(responses.arc, responses.requests, len(rate)) - rate)
        scores["forecast_requests_miss"] = float(by_arc.sum()) / expected
        chance_sd = np.sqrt(expected * posterior.dispersion * (1 + 1 / max(posterior.days, 1)))
        drift = abs(miss) > max(_DRIFT_REQUESTS * expected, _DRIFT_SIGMAS * chance_sd)
    if requests > 0:
        share = np.clip(posterior.acceptance(responses.arc, responses.price), _MIN_CHANCE, 1 - _MIN_CHANCE)
        declines = responses.requests - responses.accepts
        loss = -(responses.accepts * np.log(share) + declines * np.log1p(-share)).sum()
        bins = calibration(posterior, responses)
        off = (bins["requests"] * np.abs(bins["observed"] - bins["forecast"])).sum()
        miss = float((responses.accepts - responses.requests * share).sum())
        scores["forecast_log_loss"] = float(loss) / requests
        scores["forecast_calibration_error"] = float(off) / requests
        scores["forecast_acceptance_error"] = miss / requests
        chance_sd = np.sqrt((responses.requests * share * (1 - share)).sum())
        drift |= abs(miss) > max(_DRIFT_ACCEPTANCE * requests, _DRIFT_SIGMAS * chance_sd)
    return scores | {"drift": float(drift and posterior.days >= _SETTLED_DAYS)}


def calibration(posterior: Posterior, responses: Responses) -> dict[str, Floats]:
    """Compare forecast and observed acceptance, in ten bins of the forecast.

    Args:
        posterior: The posterior from before the day.
        responses: The day's quotes.

    Returns:
        The arrays `forecast`, `observed` and `requests`, with one entry for each bin that has requests.
    """
    share = posterior.acceptance(responses.arc, responses.price)
    return in_bins(share, responses.requests, responses.accepts)


def in_bins(share: Floats, quotes: Floats | Ints, accepted: Floats | Ints) -> dict[str, Floats]:
    """Group rows by their forecast `share` of accepts, and return the bins as `calibration` does.

    `quotes` and `accepted` are each row's counts. All three arguments have shape (rows,).
    """
    tenth = np.minimum((share * _BINS).astype(int), _BINS - 1)
    requests, forecast, accepts = (sums(tenth, part, _BINS) for part in (quotes, quotes * share, accepted))
    used = requests > 0
    return {
        "forecast": forecast[used] / requests[used],
        "observed": accepts[used] / requests[used],
        "requests": requests[used],
    }


def drift_warning(day: date, scores: dict[str, float]) -> str | None:
    """Return a warning for the operator if the `day`'s `scores` from `score_forecast` show drift, or None."""
    if not scores.get("drift"):
        return None
    misses = []
    if "forecast_acceptance_error" in scores:
        misses.append(f"acceptance by {100 * scores['forecast_acceptance_error']:+.1f} points")
    if "forecast_requests_error" in scores:
        misses.append(f"requests by {scores['forecast_requests_error']:+.0%}")
    return (
        f"Demand has drifted: {day} differed from the forecast in {' and in '.join(misses)}. "
        "Check that the day's responses are complete, and list the day as a holiday if it was one."
    )
