"""What every bandit agent remembers of the rewards it has seen."""

from typing import NamedTuple

import numpy as np

from lexmab_gym.common.checks import Floats, Ints
from lexmab_gym.common.compiling import compiled


class Tally(NamedTuple):
    """Counts and sums of rewards. Compiled code can change only arrays, so single numbers are arrays of length 1."""

    counts: Ints
    """The number of rewards observed for each arm: the paper's N."""
    sums: Floats
    """Their sums, arms by objectives."""
    rounds: Ints
    """The number of rewards observed in all."""
    untried: Ints
    """How many arms have no reward yet."""
    turn: Ints
    """The arm at which the next search for an untried arm starts."""


def new_tally(n_arms: int, n_objectives: int, first_arm: int) -> Tally:
    return Tally(
        counts=np.zeros(n_arms, np.int64),
        sums=np.zeros((n_arms, n_objectives)),
        rounds=np.array([0], np.int64),
        untried=np.array([n_arms], np.int64),
        turn=np.array([first_arm], np.int64),
    )


@compiled
def count_pulls(tally: Tally, arm: int | np.integer, n_pulls: int) -> None:
    """Count one or more rewards of this arm. The caller adds them to `sums`."""
    if tally.counts[arm] == 0:
        tally.untried[0] -= 1
    tally.counts[arm] += n_pulls
    tally.rounds[0] += n_pulls


@compiled
def next_untried(tally: Tally) -> int:
    """The next arm with no reward yet, of which there must be one.

    Such arms take turns, so that delayed feedback does not pile pulls on one of them.
    """
    while True:
        arm: int = tally.turn[0]
        tally.turn[0] = (arm + 1) % len(tally.counts)
        if tally.counts[arm] == 0:
            return arm
