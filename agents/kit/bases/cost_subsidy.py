"""What the agents for bandits with cost subsidy share: they seek the cheapest arm that is nearly the best."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lexmab_gym.agents.kit.bases.bandit import BanditAgent
from lexmab_gym.agents.kit.belief import lower_estimates
from lexmab_gym.agents.kit.choice import argmax_among, keep_at_least
from lexmab_gym.agents.kit.draws import Stream
from lexmab_gym.agents.kit.parameters import Check
from lexmab_gym.agents.kit.tally import Tally
from lexmab_gym.common import checks, priority
from lexmab_gym.common.checks import Floats, InputError, Ints
from lexmab_gym.common.compiling import compiled

QUALITY = 0
"""The only objective that these agents learn. The second is a cost, negated, and they are told its means."""
NO_ARM = -1


class Bounds(NamedTuple):
    """Confidence bounds on each arm's quality, as CS-UCB and CS-ETC keep them."""

    first_radius: float
    """The radius after one reward."""
    floor: float
    ceiling: float
    """The range to which the bounds are cut. Infinite unless the rewards are held to one."""
    lower: Floats
    upper: Floats
    arms: Ints
    """Scratch space."""


@compiled
def update_bounds(tally: Tally, bounds: Bounds, arm: int) -> None:
    estimate = tally.sums[arm, QUALITY] / tally.counts[arm]
    estimate = min(max(estimate, bounds.floor), bounds.ceiling)  # Rounding can take it outside.
    radius = bounds.first_radius / math.sqrt(tally.counts[arm])
    bounds.lower[arm] = max(estimate - radius, bounds.floor)
    bounds.upper[arm] = min(estimate + radius, bounds.ceiling)


@compiled
def highest(values: Floats) -> float:
    found = -math.inf
    for value in values:
        found = max(found, value)
    return found


@compiled
def cheapest_that_may_reach(cutoff: float, bounds: Bounds, second_means: Floats, rng: Stream) -> int:
    """The cheapest arm whose upper bound reaches the cutoff, which must not be above all of them."""
    for arm in range(len(bounds.arms)):
        bounds.arms[arm] = arm
    n_feasible = keep_at_least(bounds.upper, cutoff, bounds.arms)
    return argmax_among(second_means, bounds.arms[:n_feasible], rng)


@compiled
def next_below_quota(tally: Tally, quotas: Ints) -> int:
    """The next arm with fewer rewards than its quota, or NO_ARM.

    Such arms take turns, so that delayed feedback does not pile pulls on one of them.
    """
    n_arms = len(quotas)
    arm: int = tally.turn[0]
    for _ in range(n_arms):
        following = arm + 1 if arm + 1 < n_arms else 0
        if tally.counts[arm] < quotas[arm]:
            tally.turn[0] = following
            return arm
        arm = following
    return NO_ARM


def _checked_second_means(value: ArrayLike, n_arms: int, n_objectives: int) -> Floats:
    means = checks.numbers("second_means", value)
    if means.shape != (n_arms,):
        raise InputError(
            f"second_means must have one number for each of the {n_arms:,} arms, its mean in the second objective; "
            f"got shape {means.shape}."
        )
    return np.array(means)


COST_SUBSIDY_CHECKS: dict[str, Check] = {
    "second_means": _checked_second_means,
    "horizon": lambda value, *_: checks.horizon(value),
}


class CostSubsidyAgent(BanditAgent):
    """An agent that learns the first of two objectives, and is told the second's means and the horizon."""

    only_n_objectives = 2
    _other_objectives_refusal = (
        "A cost-subsidy agent needs exactly two objectives, a quality and then a cost. For any other number, use "
        "lex-auto."
    )
    _extra_checks: ClassVar = COST_SUBSIDY_CHECKS
    _tries_arms_in_order = True
    _needs_rewards_in_range = True

    @property
    def _tolerance(self) -> float:
        """That of the quality. The cheapest arm within it is optimal whatever the second tolerance is."""
        return float(self._parameters["tolerance"][QUALITY])

    @property
    def _span(self) -> float:
        """What multiplies the published radii. They are for rewards in [0, 1], whose noise scale is 1/2."""
        return 2 * float(self._noise.scale[QUALITY])

    def _new_bounds(self) -> Bounds:
        noise = self._noise
        is_bounded = noise.bounded[QUALITY]
        return Bounds(
            first_radius=self._span * math.sqrt(2 * math.log(self._parameters["horizon"])),
            floor=float(noise.low[QUALITY]) if is_bounded else -math.inf,
            ceiling=float(noise.high[QUALITY]) if is_bounded else math.inf,
            lower=np.zeros(self.n_arms),
            upper=np.zeros(self.n_arms),
            arms=np.zeros(self.n_arms, np.int64),
        )

    def _best(self, estimates: Floats, counts: Ints) -> int:
        contenders = self._contenders()
        tried = contenders[self._tally.counts[contenders] > 0]
        qualities = lower_estimates(estimates, counts, self._noise.scale)[:, QUALITY]
        scores = np.column_stack([qualities, self._parameters["second_means"][tried]])
        return int(priority.rank(scores, self._parameters["tolerance"]).best)
