"""The part of the city that plans are tried on: the `[rollout]` table of the settings."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from ..city.coverage import ZonesAndHours
from ..city.network import City
from .design import Design, blocks_of


class Rollout(ZonesAndHours):
    """The zones and hours that plans price. Elsewhere the multiple is 1, and no car is repositioned."""

    table: ClassVar[str] = "rollout"

    shadow: bool = Field(default=False, description="Learn and plan, but publish nothing for use.")


def rolled_out(city: City, rollout: Rollout | None, design: Design | None = None) -> City:
    """Return the city with its `priced` states.

    Raises:
        InputError: If the roll-out does not fit the city, or the blocks of `design` do not fit the roll-out.
    """
    states = (rollout or Rollout()).states(city)
    if design:
        blocks_of(design, np.asarray(states.any(axis=1)), city.slot_minutes)
    return city if states.all() else replace(city, priced=states.ravel())
