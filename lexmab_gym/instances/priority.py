"""The lexicographic order with a tolerance, on a table of means."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats, Ints


class Ranking(NamedTuple):
    dropped_at: Ints
    """For each arm, the objective on which it drops out; the number of objectives if it never does."""
    gaps: Floats
    """Arms by objectives: the priority-based regret of one pull."""
    best: int
    """The optimal arm that is best in the last objective."""


def _rounding(target: Floats, means: Floats) -> Floats:
    """How far apart two means can be through floating-point error alone."""
    # The second term covers means near 0 that come from subtracting larger numbers.
    allowance: Floats = 1e-13 * np.maximum(np.abs(target), np.abs(means)) + 1e-15
    return allowance


def shortfall(target: Floats, means: Floats) -> Floats:
    """`target - means`, exactly 0 where they differ only by rounding."""
    difference = target - means
    return np.where(np.abs(difference) <= _rounding(target, means), 0.0, difference)


def rank(means: Floats, tolerance: Floats) -> Ranking:
    n_arms, n_objectives = means.shape
    dropped_at = np.full(n_arms, n_objectives)
    gaps = np.zeros_like(means)
    for objective, column in enumerate(means.T):
        still_in = dropped_at == n_objectives
        best = column[still_in].max()
        dropped = still_in & (best - column > tolerance[objective] + _rounding(best, column))
        dropped_at[dropped] = objective
        gaps[dropped, objective] = best - column[dropped]

    finalists = dropped_at == n_objectives
    for column in np.roll(means, 1, axis=1).T:  # The last objective, then the others in order.
        finalists &= shortfall(column[finalists].max(), column) <= 0
    return Ranking(dropped_at, gaps, int(finalists.argmax()))


def warn_of_one_tolerance(given: Any, means: Floats, objective_names: Sequence[str]) -> None:
    """Whoever gives one number often means it for the first objective alone."""
    n_objectives = means.shape[1]
    if np.ndim(given) == 0 and given > 0 and n_objectives > 1:
        optimal = int((rank(means, np.full(n_objectives, given)).dropped_at == n_objectives).sum())
        if optimal > 1:
            checks.warn(
                f"The one tolerance, {given:g}, covers every objective, and leaves {optimal:,} arms optimal. To give "
                f"it to {objective_names[0]} alone, write one for each objective: {given:g}{',0' * (n_objectives - 1)}."
            )
