"""The differences between a live workspace, a what-if and a replay.

Other code tests an attribute of the role, and never which role it is.
"""

from dataclasses import dataclass, replace
from datetime import date

from ...models.simulation.riders import FIRST_DAY


@dataclass(frozen=True)
class Role:
    """The labels and the behaviour of one kind of workspace.

    Attributes:
        name: The role's short name.
        heading: The report's heading.
        run_name: The template of the MLflow run's name, with the fields `policy`, `first` (day) and `folder`.
        description: The template of that run's description, with the fields `name` and `policy`.
        operated: Whether a person operates it, so that it has a schedule and warns of odd files and drift.
        quoted: Whether riders responded to this workspace's own prices, so that its plans have outcomes.
        simulated: Whether it is part of a replay, which knows the true demand and reports on all days at
            once.
        numbered: Whether days are shown by number, because their dates are arbitrary.
        shadow: Whether its plans are not for use, so that they and their journal are kept apart.
    """

    name: str
    heading: str
    run_name: str
    description: str
    operated: bool
    quoted: bool
    simulated: bool
    numbered: bool = False
    shadow: bool = False

    @property
    def subfolder(self) -> str:
        """Where its plans lie within the workspace, and their records within the store."""
        return "shadow" if self.shadow else ""

    def day_label(self, day: date) -> int | str:
        """Return the day's label in charts and tables: its number from 1, or its ISO date."""
        return (day - FIRST_DAY).days + 1 if self.numbered else str(day)


LIVE = Role(
    name="live",
    heading="Live plans",
    run_name="{policy} from {first}",
    description="The published plans of {name} under {policy}. Regret is valued under each day's posterior, "
    "since no truth is known. Revenue is logged once a day's responses have come.",
    operated=True,
    quoted=True,
    simulated=False,
)
SHADOW = replace(
    LIVE,
    name="shadow",
    heading="Shadow plans",
    run_name="shadow {policy} from {first}",
    description="Plans of {name} under {policy} that were not published for use. Each day's forecast is "
    "scored, but what these plans would have earned is not known.",
    quoted=False,
    shadow=True,
)
WHAT_IF = Role(
    name="what-if",
    heading="What-if",
    run_name="what-if {policy} from {first}",
    description="A what-if: the stored history of {name} planned again under {policy}. Riders answered the "
    "prices that were really quoted, so what these plans would have earned is not known.",
    operated=False,
    quoted=False,
    simulated=False,
)
REPLAY = Role(
    name="replay",
    heading="Replay",
    run_name="{folder}",
    description="A replay of {name} under {policy}, against simulated riders. Regret is the oracle's "
    "expected revenue less the plan's, under the true demand.",
    operated=False,
    quoted=True,
    simulated=True,
    numbered=True,
)
BACKTEST = replace(
    REPLAY,
    description="A replay of {name} under {policy}, on recorded days. current_fares_revenue is what today's "
    "fares earn from the same riders. Regret is the oracle's revenue from them less the plan's.",
    numbered=False,
)
