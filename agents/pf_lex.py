"""PF-LEX: Algorithm 2 of Hüyük and Tekin, "Lexicographic Multiarmed Bandit". Line numbers are theirs."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lexmab_gym.agents.kit.bases.bandit import BanditAgent
from lexmab_gym.agents.kit.belief import best_by_priority
from lexmab_gym.agents.kit.choice import argmax_among, keep_at_least
from lexmab_gym.agents.kit.draws import Stream, uniform_index
from lexmab_gym.agents.kit.rule import ANY_ARM, MIN_SKIP, SKIP_SAFETY_FACTOR, Rule
from lexmab_gym.agents.kit.tally import Tally
from lexmab_gym.common.checks import MAX_HORIZON, Floats, Ints
from lexmab_gym.common.compiling import compiled


class State(NamedTuple):
    noise_scale: Floats
    log_term: float
    """1 + 2 log(A D / delta), for A arms and D objectives."""
    exploration_radius: float
    """The smallest c that calls for exploring: times the noise scale, it exceeds epsilon / 2 in some objective."""
    radii: Floats
    """Each arm's confidence radius c, in noise scales."""
    lower: Floats
    upper: Floats
    """The confidence bounds l and u, objectives by arms."""
    candidates: Ints
    """Scratch space: the estimated near-lexicographic optimal arms come first."""
    scratch: Ints
    """Room for the arms of one more chain."""


@compiled
def update(tally: Tally, state: State, arm: int) -> None:
    """Line 5, for the only arm whose bounds have changed."""
    n = float(tally.counts[arm])
    inverse_n = 1 / n  # Multiplying by this is quicker than dividing each time.
    radius = math.sqrt((1 + n) * (state.log_term + math.log(1 + n))) * inverse_n
    state.radii[arm] = radius

    for i in range(tally.sums.shape[1]):
        estimate = tally.sums[arm, i] * inverse_n
        scaled_radius = state.noise_scale[i] * radius
        state.lower[i, arm] = estimate - scaled_radius
        state.upper[i, arm] = estimate + scaled_radius


@compiled
def follow_chain(state: State, i: int, bottom: float, reached: Ints) -> tuple[float, int, float]:
    """Follow linked (overlapping) intervals in objective i, through any arms, down from a leader's lower bound.

    Fills the front of `reached` with the arms whose upper bound reaches the bottom of the chain. Returns that bottom,
    the number of those arms, and their largest radius.
    """
    needs_another_pass = True
    while needs_another_pass:
        needs_another_pass = False
        n_reached = 0
        largest_radius = 0.0
        for arm in range(len(state.radii)):
            if state.upper[i, arm] >= bottom:
                if state.lower[i, arm] < bottom:
                    bottom = state.lower[i, arm]
                    needs_another_pass = n_reached < arm  # An arm that was passed over may reach the new bottom.
                reached[np.uint64(n_reached)] = arm  # For speed: an unsigned index needs no test for wraparound.
                n_reached += 1
                largest_radius = max(largest_radius, state.radii[arm])
    return bottom, n_reached, largest_radius


@compiled
def select(tally: Tally, state: State, rng: Stream) -> int:
    n_objectives, n_arms = state.upper.shape

    # Line 6. Arms that tie for the highest upper bound are linked, so it does not matter which of them leads.
    leader_upper = state.upper[0, 0]
    leader_lower = state.lower[0, 0]
    for arm in range(1, n_arms):
        if state.upper[0, arm] > leader_upper:
            leader_upper = state.upper[0, arm]
            leader_lower = state.lower[0, arm]
    _, n_candidates, largest_radius = follow_chain(state, 0, leader_lower, state.candidates)

    # Lines 7 and 8: explore a candidate that is still uncertain.
    if largest_radius >= state.exploration_radius:
        n_uncertain = keep_at_least(state.radii, state.exploration_radius, state.candidates[:n_candidates])
        return int(state.candidates[uniform_index(rng, n_uncertain)])

    # Line 10: in each objective but the first and the last, keep the candidates that are chained to its leader.
    for i in range(1, n_objectives - 1):
        candidates = state.candidates[:n_candidates]
        leader = argmax_among(state.upper[i], candidates, rng)
        bottom, _, _ = follow_chain(state, i, state.lower[i, leader], state.scratch)
        n_candidates = keep_at_least(state.upper[i], bottom, candidates)

    # Line 11.
    return argmax_among(state.upper[n_objectives - 1], state.candidates[:n_candidates], rng)


@compiled
def skip_ahead(tally: Tally, state: State, arm: int, limits: Floats) -> tuple[int, int]:
    """Once it has explored, `select` only compares bounds. So it repeats an arm until a bound passes another arm's."""
    if state.radii[arm] >= state.exploration_radius:
        return ANY_ARM, 0

    n = tally.counts[arm]
    n_rounds = float(MAX_HORIZON)
    for i in range(tally.sums.shape[1]):
        # In one round, a bound moves by no more than the estimate and the radius can.
        estimate = tally.sums[arm, i] / n
        largest_surprise = max(limits[1, i] - estimate, estimate - limits[0, i])
        largest_step = (largest_surprise + state.noise_scale[i] * state.radii[arm]) / n

        for other in range(len(state.radii)):
            if other != arm:
                n_rounds = min(n_rounds, closest_bounds(state, i, arm, other) / largest_step / SKIP_SAFETY_FACTOR)
        if not n_rounds > MIN_SKIP:
            return ANY_ARM, 0
    return arm, int(n_rounds)


@compiled
def closest_bounds(state: State, i: int, a: int, b: int) -> float:
    """The least distance from one of arm a's bounds to one of arm b's."""
    from_lower = min(abs(state.lower[i, a] - state.lower[i, b]), abs(state.lower[i, a] - state.upper[i, b]))
    from_upper = min(abs(state.upper[i, a] - state.lower[i, b]), abs(state.upper[i, a] - state.upper[i, b]))
    return float(min(from_lower, from_upper))


class PFLex(BanditAgent):
    """Needs no prior. Proven regret of order T^(2/3) (Hüyük and Tekin, Theorem 3).

    Each estimate has the radius c = sqrt((1 + N) / N^2 * (1 + 2 log(A D sqrt(1 + N) / delta))), where N is the arm's
    number of rewards, A the number of arms and D that of objectives. Two arms are chained in an objective if a series
    of overlapping intervals joins them. It explores the arms chained to the most optimistic in the first objective,
    until each has c <= epsilon / 2. Then it narrows them objective by objective, and plays the most optimistic in the
    last.

    This is Algorithm 2 of Hüyük and Tekin, "Lexicographic Multiarmed Bandit" (arXiv 1907.11605).

    Args:
        n_arms: The number of arms.
        n_objectives: The number of objectives.
        epsilon: Gaps smaller than about this count as ties: a number, or one per objective.
        delta: The confidence term: the chance allowed for any confidence interval to miss.
        noise_scale: Multiplies the radius: a number, or one per objective. 1 is the paper.
        seed: For the agent's own random stream.

    Example:
        Arms 0 and 1 tie in the first objective, and arm 0 is better in the second.

        >>> from lexmab_gym import Instance, simulate
        >>> from lexmab_gym.agents import PFLex
        >>> instance = Instance([[0.8, 0.7], [0.8, 0.2], [0.3, 0.9]])
        >>> agent = PFLex(3, 2, epsilon=0.3, delta=0.1)
        >>> result = simulate(instance, agent, horizon=10_000, runs=1, seed=0)
        >>> result.pulls[0].tolist()
        [9028, 701, 271]
    """

    _rule = Rule(select, update, skip_ahead=skip_ahead)
    least_default_noise = 1  # The paper assumes 1-sub-Gaussian noise.

    def __init__(
        self,
        n_arms: int,
        n_objectives: int,
        *,
        epsilon: ArrayLike,
        delta: float,
        noise_scale: ArrayLike = 1,
        seed: int | None = None,
    ) -> None:
        super().__init__(n_arms, n_objectives, seed, epsilon=epsilon, delta=delta, noise_scale=noise_scale)

    def _new_state(self) -> State:
        delta = self._parameters["delta"]
        target_radii = self._parameters["epsilon"] / 2 / self._noise.scale
        bounds_shape = (self.n_objectives, self.n_arms)
        return State(
            noise_scale=self._noise.scale,
            log_term=1 + 2 * (math.log(self.n_arms * self.n_objectives) - math.log(delta)),
            # The next float up, so that >= does the work of the paper's >.
            exploration_radius=math.nextafter(target_radii.min(), math.inf),
            radii=np.full(self.n_arms, np.inf),
            lower=np.full(bounds_shape, -np.inf),
            upper=np.full(bounds_shape, np.inf),
            candidates=np.zeros(self.n_arms, np.int64),
            scratch=np.zeros(self.n_arms, np.int64),
        )

    def _best(self, estimates: Floats, counts: Ints) -> int:
        return best_by_priority(estimates, counts, self._noise.scale, max_tolerance=self._parameters["epsilon"] / 2)
