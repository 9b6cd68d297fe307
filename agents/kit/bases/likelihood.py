"""What KL-OM-LEX and KL-NOM-LEX share: play the arm with the least evidence against it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lexmab_gym.agents.kit.bases.informed import InformedAgent
from lexmab_gym.agents.kit.choice import argmax
from lexmab_gym.agents.kit.draws import Stream
from lexmab_gym.agents.kit.noise import Noise
from lexmab_gym.agents.kit.rule import ANY_ARM, MIN_SKIP
from lexmab_gym.agents.kit.tally import Tally, next_untried
from lexmab_gym.common.checks import MAX_HORIZON, Floats
from lexmab_gym.common.compiling import compiled

_ROUNDING_PER_REWARD = 1e-14
"""In nats. A judgement: some fifty times the rounding error of a divergence."""


class State(NamedTuple):
    prior: Floats
    """The optimal means, or the thresholds."""
    noise: Noise
    plausibility: Floats
    """For each arm, the negative of the evidence against it."""


@compiled
def select(tally: Tally, state: State, rng: Stream) -> int:
    if tally.untried[0]:
        return next_untried(tally)
    return argmax(state.plausibility, rng)


@compiled
def skip_while_it_leads(
    misfit: Callable[[State, int, float], float], tally: Tally, state: State, arm: int, limits: Floats
) -> tuple[int, int]:
    """A `Rule.skip_ahead` over the rounds in which no rewards within the limits could cost the arm its lead.

    The evidence against an arm is N times the sum of `misfit(state, i, estimate)` over the objectives. Each term is
    convex in N and the sum of the rewards, so the worst that can happen is that all rewards are at one of the limits.
    """
    if tally.untried[0]:
        return ANY_ARM, 0
    lead = math.inf
    for other in range(len(state.plausibility)):
        if other != arm:
            lead = min(lead, state.plausibility[arm] - state.plausibility[other])

    n = tally.counts[arm]
    n_rounds = 0
    while n_rounds < MAX_HORIZON:
        longer = max(2 * n_rounds, MIN_SKIP)
        later_n = n + longer
        worst_loss = _ROUNDING_PER_REWARD * later_n
        for i in range(tally.sums.shape[1]):
            total = tally.sums[arm, i]
            evidence = n * misfit(state, i, total / n)
            if_lowest = later_n * misfit(state, i, (total + longer * limits[0, i]) / later_n)
            if_highest = later_n * misfit(state, i, (total + longer * limits[1, i]) / later_n)
            worst_loss += max(evidence, if_lowest, if_highest) - evidence
        if not worst_loss < lead:
            break
        n_rounds = longer
    return arm, n_rounds


class LikelihoodAgent(InformedAgent):
    """A subclass brings the `update` that works out an arm's plausibility."""

    _needs_rewards_in_range = True

    def _new_state(self) -> State:
        return State(prior=self._prior, noise=self._noise, plausibility=np.zeros(self.n_arms))
