"""OM-LEX: Algorithm 1 of Hüyük and Tekin, "Lexicographic Multiarmed Bandit". Line numbers are theirs."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lexmab_gym.agents.kit.arm_set import ArmSet, new_arm_set, random_member, set_membership
from lexmab_gym.agents.kit.bases.informed import InformedAgent
from lexmab_gym.agents.kit.draws import Stream
from lexmab_gym.agents.kit.rule import ANY_ARM, MIN_SKIP, SKIP_SAFETY_FACTOR, Rule
from lexmab_gym.agents.kit.tally import Tally, next_untried
from lexmab_gym.common.checks import MAX_HORIZON, Floats, Ints
from lexmab_gym.common.compiling import compiled


class State(NamedTuple):
    prior: Floats
    """The optimal means (OM-LEX) or the thresholds (NOM-LEX). The paper shifts the rewards so that these are 0."""
    noise_scale: Floats
    candidates: ArmSet
    """The estimated lexicographic optimal arms of line 6."""
    sweep: Ints
    """The next arm of the round robin of line 8; 0 when none is under way."""
    sum_radii: Floats
    """Each arm's `sum_radius` when it was last computed, which may be some pulls ago."""


@compiled
def select(tally: Tally, state: State, rng: Stream) -> int:
    if tally.untried[0]:  # Line 4.
        return next_untried(tally)

    arm: int = state.sweep[0]
    is_sweeping = arm != 0
    if not is_sweeping and state.candidates.size[0] > 0:  # Line 7.
        return random_member(state.candidates, rng)

    state.sweep[0] = arm + 1 if arm + 1 < len(tally.counts) else 0  # Line 8.
    return arm


@compiled
def sum_radius(n: int) -> float:
    """n times the confidence radius sqrt(4 log n / n). We compare sums, where the paper compares means."""
    return math.sqrt(4 * n * math.log(n))


@compiled
def is_candidate(tally: Tally, state: State, arm: int) -> bool:
    """The test of line 6."""
    for i in range(tally.sums.shape[1]):
        shifted_sum = tally.sums[arm, i] - tally.counts[arm] * state.prior[i]
        radius = state.noise_scale[i] * state.sum_radii[arm]
        if not abs(shifted_sum) < radius:
            return False
    return True


@compiled
def update(tally: Tally, state: State, arm: int) -> None:
    """Only the pulled arm can join or leave the candidates."""
    # The radius of a sum only grows. So an arm that passes with the old one needs no new logarithm.
    passes = is_candidate(tally, state, arm)
    if not passes:
        state.sum_radii[arm] = sum_radius(tally.counts[arm])
        passes = is_candidate(tally, state, arm)
    set_membership(state.candidates, arm, passes)


@compiled
def skip_while_candidates_stay(
    margin: Callable[..., float], tally: Tally, state: State, arm: int, limits: Floats
) -> tuple[int, int]:
    """A `Rule.skip_ahead` over the rounds in which no rewards within the limits could remove a candidate.

    `margin(shifted_sum, radius)` says how far a sum may move before its arm fails the test of line 6.
    """
    n_candidates = state.candidates.size[0]
    is_sweeping = state.sweep[0] != 0
    if tally.untried[0] or is_sweeping or state.candidates.positions[arm] >= n_candidates:
        return ANY_ARM, 0

    n_rounds = float(MAX_HORIZON)
    for position in range(n_candidates):
        candidate = state.candidates.arms[position]
        unit_radius = sum_radius(tally.counts[candidate])
        for i in range(tally.sums.shape[1]):
            shifted_sum = tally.sums[candidate, i] - tally.counts[candidate] * state.prior[i]
            radius = state.noise_scale[i] * unit_radius
            largest_step = max(limits[1, i] - state.prior[i], state.prior[i] - limits[0, i])
            rounds_to_fail = margin(shifted_sum, radius) / largest_step
            n_rounds = min(n_rounds, rounds_to_fail / SKIP_SAFETY_FACTOR)
        if not n_rounds > MIN_SKIP * n_candidates:
            return ANY_ARM, 0

    return (arm if n_candidates == 1 else ANY_ARM), int(n_rounds)


@compiled
def options(tally: Tally, state: State, arms: Ints) -> int:
    n_candidates: int = state.candidates.size[0]
    for position in range(n_candidates):
        arms[position] = state.candidates.arms[position]
    return n_candidates


@compiled
def two_sided_margin(shifted_sum: float, radius: float) -> float:
    return radius - abs(shifted_sum)


@compiled
def skip_ahead(tally: Tally, state: State, arm: int, limits: Floats) -> tuple[int, int]:
    return skip_while_candidates_stay(two_sided_margin, tally, state, arm, limits)


class SweepingAgent(InformedAgent):
    """What OM-LEX and NOM-LEX share: they play their candidates, and sweep over all arms when there are none."""

    _history = ("candidates", "sweep")
    _tries_arms_in_order = True
    least_default_noise = 1  # The paper assumes 1-sub-Gaussian noise.

    def _new_state(self) -> State:
        return State(
            prior=self._prior,
            noise_scale=self._noise.scale,
            candidates=new_arm_set(self.n_arms),
            sweep=np.zeros(1, np.int64),
            sum_radii=np.zeros(self.n_arms),
        )


class OMLex(SweepingAgent):
    """Knows the optimal arm's means. Proven bounded regret (Hüyük and Tekin, Theorem 1).

    Plays uniformly among the arms whose estimate is within sqrt(4 log N / N) of the optimal mean in every objective,
    where N is the arm's number of rewards. When there are none, plays every arm once.

    This is Algorithm 1 of Hüyük and Tekin, "Lexicographic Multiarmed Bandit" (arXiv 1907.11605).

    Args:
        n_arms: The number of arms.
        n_objectives: The number of objectives.
        optimal_means: The lexicographic optimal arm's mean in each objective.
        noise_scale: Multiplies the radius: a number, or one per objective. 1 is the paper.
        seed: For the agent's own random stream.

    Example:
        Arms 0 and 1 tie in the first objective, and arm 0 is better in the second.

        >>> from lexmab_gym import Instance, simulate
        >>> from lexmab_gym.agents import OMLex
        >>> instance = Instance([[0.8, 0.7], [0.8, 0.2], [0.3, 0.9]])
        >>> agent = OMLex(3, 2, optimal_means=[0.8, 0.7])
        >>> result = simulate(instance, agent, horizon=10_000, runs=1, seed=0)
        >>> result.pulls[0].tolist()
        [9872, 67, 61]
    """

    _rule = Rule(select, update, skip_ahead=skip_ahead, options=options)

    def __init__(
        self,
        n_arms: int,
        n_objectives: int,
        *,
        optimal_means: ArrayLike,
        noise_scale: ArrayLike = 1,
        seed: int | None = None,
    ) -> None:
        super().__init__(n_arms, n_objectives, seed, optimal_means=optimal_means, noise_scale=noise_scale)
