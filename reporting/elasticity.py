"""Describe the city's estimated elasticity: its interval, and the quotes that it is based on."""

from ..models.learning.posterior import Elasticity
from ..models.names import DEFAULT_POLICY
from ..storage.workspace.journal import DayRecord
from .oversight import TRUSTING_POLICIES, Facts
from .words import counted

_HOW_TO_LEARN = (
    "To learn it, quote the plan's prices, log the test_factor of a random price test, or declare days with "
    "random prices in learning.random_prices."
)


def elasticity_facts(record: DayRecord | None) -> Facts:
    """Return the summary lines on the elasticity in a day's `record`.

    The list is empty if there is no record or it has no elasticity, as when the policy does not estimate one.
    """
    if record is None or record.elasticity is None:
        return []
    return [("Elasticity", with_interval(record.elasticity)), ("Elasticity rests on", evidence(record))]


def with_interval(elasticity: Elasticity) -> str:
    """Format the estimate and its interval, as in `0.55 (90% interval 0.40 to 0.76)`."""
    estimate, low, high = (
        f"{value:.2f}" if value >= 0.1 else f"{value:.2g}"
        for value in (elasticity.estimate, elasticity.low, elasticity.high)
    )
    return f"{estimate} (90% interval {low} to {high})"


def evidence(record: DayRecord) -> str:
    """Describe the quotes behind the elasticity of `record`, which must have one.

    Returns:
        Text that completes the sentence "It rests on ...".
    """
    elasticity, policy = record.elasticity, record.params.get("policy", DEFAULT_POLICY)
    assert elasticity is not None
    if policy in TRUSTING_POLICIES:
        if not elasticity.trusted_quotes:
            return f"the prior alone, since {policy} has not yet learned from any quote."
        return f"{counted(elasticity.trusted_quotes, 'quote')}; {policy} reads each as a price experiment."
    sources = [
        f"{counted(count, 'quote')} {source}"
        for count, source in (
            (elasticity.trusted_quotes, "at our own or random prices"),
            (elasticity.tested_quotes, "in your own price tests"),
        )
        if count
    ]
    text = f"{' and '.join(sources) or 'the prior alone'}."
    if elasticity.other_quotes:
        text += f" It does not use {counted(elasticity.other_quotes, 'quote')} at other prices."
    return text if sources else f"{text} {_HOW_TO_LEARN}"
