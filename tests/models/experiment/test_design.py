from collections import defaultdict
from datetime import date, timedelta

import numpy as np
import pytest
from scipy.stats import binomtest

from fairfare.models.errors import InputError
from fairfare.models.experiment.design import Design, assign, blocks_of
from fairfare.models.learning.settings import LearningSettings

START = date(2026, 3, 4)


def design(share=0.5, block_minutes=150, burn_in_minutes=30):
    return Design(share=share, block_minutes=block_minutes, burn_in_minutes=burn_in_minutes)


def test_blocks_divide_each_run_of_priced_slots():
    priced = np.r_[[False] * 2, [True] * 21, [False] * 3, [True] * 4]
    assert blocks_of(design(burn_in_minutes=20), priced, 15) == ((2, 12, 2), (12, 23, 2), (26, 30, 2))
    with pytest.raises(InputError, match="shortest block lasts 60 minutes"):
        blocks_of(design(burn_in_minutes=50), priced, 15)


@pytest.mark.parametrize(("share", "count"), [(0.5, 1), (0.5, 2), (0.5, 5), (0.2, 4), (0.75, 10)])
def test_each_day_and_each_round_is_balanced(share, count):
    blocks = blocks_of(design(share), np.ones(10 * count, bool), 15)
    calendar, rounds = LearningSettings(holidays=(START + timedelta(6),)), defaultdict(list)
    for day in (START + timedelta(number) for number in range(-20, 60)):
        arms = assign(design(share), blocks, 3, START, day, calendar)
        assert arms.round[0] == calendar.day_type(day)
        rounds[arms.round].append(arms.plan)
    days = design(share).round_days
    whole = [plans for plans in rounds.values() if len(plans) == days]
    assert len(whole) >= len(rounds) - 5  # the holiday's, and one at each end for each other type
    assert np.allclose(np.mean(whole, axis=1), share)
    for (day_type, number), plans in rounds.items():
        if len(plans) == days == len(other := rounds.get((day_type, number ^ 1), [])):
            switching, steady = sorted((np.sum(plans, 1), np.sum(other, 1)), key=np.ptp)
            assert (abs(switching - share * count) < 1).all() and set(steady) == {0, count}


@pytest.mark.parametrize("share", [0.5, 0.37, 0.03])
def test_every_block_has_the_stated_chance_whatever_the_round_before_drew(share):
    blocks, later = blocks_of(design(share), np.ones(30, bool), 15), START + timedelta(14)
    first, second = (
        np.array([assign(design(share), blocks, seed, START, day).plan for seed in range(1500)])
        for day in (START, later)
    )
    for drawn in (*first.T, *second.T, second[first[:, 0], 0], second[~first[:, 0], 0]):
        assert binomtest(int(drawn.sum()), len(drawn), share).pvalue > 1e-3
