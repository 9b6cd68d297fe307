"""Rank agents by their regret, lexicographically. Agents whose difference is not significant tie."""

import itertools
from typing import NamedTuple

import numpy as np

from lexmab_gym.common.checks import Floats, Ints
from lexmab_gym.results.scoreboard import Scoreboard
from lexmab_gym.stats.replications import estimate

# A difference below this share of the largest possible regret is taken for rounding error. A judgement: thousands of
# times the precision of a float, and far below any difference that matters.
_RELATIVE_ROUNDING = 1e-12


class Standing(NamedTuple):
    rank: int
    """1 is the best. Agents may share a rank."""
    tied_with: list[int]
    """The agents, by their place in the scoreboard, that it neither beats nor loses to."""


class _FinalRegret(NamedTuple):
    runs: Ints
    """The runs' numbers."""
    regret: Floats
    """At the horizon: runs by objectives."""


def standings(board: Scoreboard) -> list[Standing]:
    """A standing for each of the board's results.

    Two agents are ordered by the first objective on which they differ significantly. That order need not be
    transitive, so agents are ranked by how many others beat them.
    """
    horizon = board.results[0].horizon
    rounding_error = _RELATIVE_ROUNDING * horizon * np.abs(board.gaps).max(axis=0)
    finals = [_FinalRegret(result.runs, board.regret(result)[:, -1]) for result in board.results]

    n_agents = len(finals)
    signs = np.zeros((n_agents, n_agents), int)
    for first, second in itertools.combinations(range(n_agents), 2):
        signs[first, second] = _sign_of_difference(finals[first], finals[second], rounding_error)
        signs[second, first] = -signs[first, second]
    losses = (signs > 0).sum(axis=1)

    places = []
    for agent in range(n_agents):
        n_ahead = int((losses < losses[agent]).sum())
        tied_with = [other for other in range(n_agents) if other != agent and signs[agent, other] == 0]
        places.append(Standing(1 + n_ahead, tied_with))
    return places


def _sign_of_difference(first: _FinalRegret, second: _FinalRegret, rounding_error: Floats) -> int:
    """-1 if the first has less regret, 1 if the second has, 0 for a tie, by a paired t-test on each objective.

    Within a run, both agents meet common random numbers, unless one leapt. That makes their difference less noisy.
    """
    shared_runs, first_rows, second_rows = np.intersect1d(first.runs, second.runs, return_indices=True)
    if len(shared_runs) == 0:
        return 0
    difference = estimate(first.regret[first_rows] - second.regret[second_rows])
    is_significant = np.abs(difference.mean) > difference.margin + rounding_error
    if not is_significant.any():
        return 0
    deciding_objective = is_significant.argmax()
    return int(np.sign(difference.mean[deciding_objective]))
