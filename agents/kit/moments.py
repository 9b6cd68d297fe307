"""The spread and the range of each arm's rewards, for agents that are told neither."""

import math
from typing import NamedTuple

import numpy as np

from lexmab_gym.common.checks import Floats, Ints
from lexmab_gym.common.compiling import compiled
from lexmab_gym.stats.summary import Summary


class Moments(NamedTuple):
    """Running sums, from which `summarize` fills a `Summary`. The arrays are arms by objectives.

    Sums are of deviations from the arm's first reward, so that a large offset costs no precision. Unlike Welford's
    update, that needs no division in the loop.
    """

    origins: Floats
    sums: Floats
    squares: Floats
    lows: Floats
    highs: Floats


def new_moments(n_arms: int, n_objectives: int) -> Moments:
    return Moments(*np.zeros((len(Moments._fields), n_arms, n_objectives)))


@compiled
def add_reward(moments: Moments, arm: int, i: int, reward: float, is_first: bool) -> None:
    add_rewards(moments, arm, i, reward, 1, is_first)


@compiled
def add_rewards(moments: Moments, arm: int, i: int, reward: float, times: int, is_first: bool) -> None:
    """The same reward, so many times."""
    if is_first:
        moments.origins[arm, i] = reward
        moments.lows[arm, i] = reward
        moments.highs[arm, i] = reward
    deviation = reward - moments.origins[arm, i]
    moments.sums[arm, i] += times * deviation
    moments.squares[arm, i] += times * deviation * deviation
    moments.lows[arm, i] = min(moments.lows[arm, i], reward)
    moments.highs[arm, i] = max(moments.highs[arm, i], reward)


@compiled
def summarize(moments: Moments, counts: Ints, summary: Summary) -> None:
    """Fill in the summary. Every arm must have a reward."""
    for i in range(len(summary.ranges)):
        low = math.inf
        high = -math.inf
        for arm in range(len(counts)):
            mean_deviation = moments.sums[arm, i] / counts[arm]
            mean_square = moments.squares[arm, i] / counts[arm]
            summary.counts[i, arm] = counts[arm]
            summary.means[i, arm] = moments.origins[arm, i] + mean_deviation
            summary.variances[i, arm] = max(mean_square - mean_deviation * mean_deviation, 0.0)
            summary.lows[i, arm] = moments.lows[arm, i]
            summary.highs[i, arm] = moments.highs[arm, i]
            low = min(low, moments.lows[arm, i])
            high = max(high, moments.highs[arm, i])

        # If every reward was 0, 1 or -1, this is taken for a yes or no whose other outcome has yet to happen.
        if low == high and (low == 0 or abs(low) == 1):
            low = -1.0 if low <= 0 else 0.0
            high = 1.0 if high >= 0 else 0.0
        summary.ranges[i, 0] = low
        summary.ranges[i, 1] = high
