"""Summary lines that ask an operator to check or decide something, each with its cause and its remedy.

Every `*_facts` function returns a list of (label, text) pairs, which is empty if there is nothing to report.
"""

import shlex
from collections.abc import Collection, Container, Sequence
from datetime import date
from itertools import groupby

import tomli_w

from ..models.names import DEFAULT_POLICY
from ..storage.workspace.events import EVENTS
from ..storage.workspace.folder import SETTINGS, Workspace
from ..storage.workspace.journal import DayRecord
from ..storage.workspace.ledger import Ledger
from ..storage.workspace.neighbours import jumps
from ..storage.workspace.published import published_days
from ..storage.workspace.shadow import as_riders_saw_it
from ..storage.workspace.status import spans
from .words import counted

Facts = list[tuple[str, str]]

AWAITING = "Awaiting approval"
MOVES_TOO_FAR = "Moves too far"
# These policies treat every quote as a price experiment, even if the price was not set by us or at random.
TRUSTING_POLICIES = ("thompson", "explore-exploit")

# A day is reported if more than this share of its quotes differ from the plan's prices. A few may have been
# made just before the plan was loaded.
_MAX_OFF_PRICE_SHARE = 0.05


def suspicion_facts(
    workspace: Workspace, ledger: Ledger, days: Container[date], before: date = date.max
) -> Facts:
    """Report the days that screening set aside, and ask for a decision if the same fault persists.

    Args:
        workspace: The workspace, for the suggested commands.
        ledger: Its record of observed days.
        days: The days to report on.
        before: Only earlier days count towards a persistent fault.
    """
    found = {day: ledger.suspicion(day) for day in sorted(ledger.days) if day in days}
    suspect = {day: suspicion for day, suspicion in found.items() if suspicion}
    facts = []
    for _, run in groupby(suspect, lambda day: suspect[day].kind):
        alike = list(run)
        which = f"{spans(alike)}. As for {alike[-1]}," if len(alike) > 1 else f"{alike[0]}, since"
        cause, remedy = suspect[alike[-1]].cause, command("include", workspace, *alike)
        facts.append(("Set aside", f"{which} {cause}. Correct the file; or, if it is right, run: {remedy}"))
    if lasting := ledger.lasting_suspicion(before):
        text = (
            f"{len(lasting)} days look wrong in the same way, and plans learn nothing from them. "
            f"If demand has really changed, run: {command('include', workspace, *lasting)}. "
            "If not, fix the data feed and exclude them."
        )
        facts.append(("Decision needed", text))
    return facts


def off_price_facts(workspace: Workspace, ledger: Ledger, days: Container[date]) -> Facts:
    """Report quotes that were not at the plan's prices, and their effect on learning.

    A day without a plan counts as entirely off-price, unless its prices are declared random.

    Args:
        workspace: The workspace.
        ledger: Its record of observed days.
        days: The days to report on. Under one of the `TRUSTING_POLICIES` all days are reported, because a
            misleading day affects every later plan.
    """
    policy, learning = workspace.settings.policy, workspace.settings.learning
    misled = policy in TRUSTING_POLICIES
    live = as_riders_saw_it(workspace)
    planned = set(published_days(live)) if misled and workspace.role.operated else ledger.days
    shares = {
        day: seen.verdict.off_price_share if day in planned else 1.0
        for day, seen in sorted(ledger.days.items())
        if (misled or day in days)
        and seen.verdict
        and ledger.counts(day)
        and not learning.had_random_prices(day)
    }
    shares = {day: share for day, share in shares.items() if share > _MAX_OFF_PRICE_SHARE}
    if not shares:
        return []
    if misled:
        effect = (
            f"The policy {policy} reads them as price experiments, so metered or surge fares make its "
            f'elasticity and its prices wrong. Set policy = "{DEFAULT_POLICY}" in {SETTINGS}, '
            "or exclude such days."
        )
    elif policy == DEFAULT_POLICY:
        effect = (
            "They are used to learn how many riders ask and accept. Unless they have a test_factor, they are "
            "not used to learn how riders respond to price. If the plan was in use, log its price before any "
            "fee or tax."
        )
    else:
        effect = "They will mislead a policy that reads every quote as a price experiment."
    share = sum(shares.values()) / len(shares)
    return [("Not at our prices", f"{share:.0%} of the quotes on {spans(shares)}. {effect}")]


def coverage_facts(workspace: Workspace, record: DayRecord | None) -> Facts:
    """Suggest a `[coverage]` table if the log looked partial when the plan of `record` was made.

    Nothing is reported if the workspace's `[coverage]` has been edited since then.
    """
    if record is None or (found := record.partial_log) is None:
        return []
    names = [name for name in {*record.params, *workspace.params} if name.startswith("coverage.")]
    if any(record.params.get(name) != workspace.params.get(name) for name in names):
        return []
    coverage = found.coverage
    parts = " and ".join(name for name in ("zones", "hours") if getattr(coverage, name))
    until = f" up to {coverage.until}" if coverage.until else ""
    text = (
        f"On {counted(found.days, 'day')}{until}, almost no quotes came from {parts} that should hold "
        f"{found.missing_share:.0%} of the requests, so plans will expect no riders there. If the log "
        f"leaves them out, list those that it covers under [coverage] in {SETTINGS}:"
    )
    # Each key has a line of its own, so that they can be copied together.
    lines = [f"{name} = {_toml(value)}" for name, value in coverage.model_dump(exclude_defaults=True).items()]
    return [("Log looks partial", "\n".join([text, *lines]))]


def _toml(value: tuple[str, ...] | date) -> str:
    """Format a setting's value as TOML on one line."""
    if isinstance(value, date):
        return str(value)
    return f"[{', '.join(tomli_w.dumps({'': text}).partition(' = ')[2].strip() for text in value)}]"


def change_facts(record: DayRecord) -> Facts:
    """Report how the prices, pay and planned revenue in `record` differ from the previous plan's."""
    if not (changes := record.changes):
        return []
    figures = (
        f"prices {changes.price:+.1%} (each moved by {changes.price_move:.1%} on average), "
        f"pay {changes.pay:+.1%}, planned revenue {changes.revenue:+.1%}"
    )
    if changes.inputs:
        figures += f"; the {' and the '.join(changes.inputs)} changed"
    return [("Since the replaced plan" if changes.since == record.day else f"Since {changes.since}", figures)]


def held_facts(workspace: Workspace, *records: DayRecord) -> Facts:
    """Report each held plan in `records` and how to approve it, with advice on the last absurd one."""
    facts, advice = Facts(), Facts()
    for record in records:
        reasons, remedy = "; ".join(record.held_for), command("approve", workspace, record.day)
        facts.append((AWAITING, f"{record.day}, since {reasons}. To publish it, run: {remedy}"))
        advice = absurd_facts(workspace, record) or advice
    return facts + advice


def absurd_facts(workspace: Workspace, record: DayRecord) -> Facts:
    """Suggest remedies other than approval, if the plan of `record` failed the check for absurd plans."""
    if not record.absurd:
        return []
    check = "Check the prices and answers of recent days, and the prior. Correct or exclude any wrong day"
    if (policy := record.params.get("policy")) in TRUSTING_POLICIES:
        check = (
            f"The policy {policy} reads every quote as a price experiment, so metered or surge fares mislead "
            f'it. For such a log set policy = "{DEFAULT_POLICY}" in {SETTINGS}'
        )
    text = (
        f"{check}, and then run: {command('day', workspace, '--date', record.day, '--force')}. "
        f"To turn this check off, set hold_absurd_plans = false under [approval] in {SETTINGS}."
    )
    return [("Plan looks absurd", text)]


def newer_data_facts(workspace: Workspace, outdated: list[date], new_events: Sequence[date] = ()) -> Facts:
    """Report the `outdated` days, whose data has changed since their plans were made.

    `new_events` lists those of them whose own events have changed.
    """
    if not outdated:
        return []
    remedy = command("day", workspace, "--date", outdated[-1], "--force")
    text = f"The data has changed since the plan for {spans(outdated)} was made."
    if new_events:
        text += f" {EVENTS} now gives other events for {spans(new_events)}."
    return [("Newer data", f"{text} To plan again, run: {remedy}")]


def jump_facts(workspace: Workspace, days: Collection[date], just_planned: Container[date] = ()) -> Facts:
    """Report each of the `days` whose prices break `prices.max_move` against the plan before or after it."""
    return [
        (
            MOVES_TOO_FAR,
            f"{count:,} prices of {later} differ from those of {earlier} by more than prices.max_move. "
            f"To plan again, run: {command('day', workspace, '--date', later, '--force')}",
        )
        for earlier, later, count in jumps(workspace, days, just_planned)
    ]


def command(name: str, workspace: Workspace, *arguments: object) -> str:
    """Return the shell-quoted command line `fairfare NAME WORKSPACE ARGUMENTS...`."""
    return shlex.join(["fairfare", name, str(workspace.folder), *map(str, arguments)])
