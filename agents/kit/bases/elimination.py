"""What the two LexElim algorithms share (Xue, Wan, Lu and Zhang, 2025, arXiv 2511.05802)."""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from lexmab_gym.agents.kit.arm_set import ArmSet, members, new_arm_set, set_membership
from lexmab_gym.agents.kit.bases.bandit import BanditAgent
from lexmab_gym.agents.kit.choice import argmax_among
from lexmab_gym.agents.kit.draws import Stream
from lexmab_gym.agents.kit.rule import ANY_ARM
from lexmab_gym.agents.kit.tally import Tally
from lexmab_gym.common.checks import MAX_HORIZON, Floats, Ints
from lexmab_gym.common.compiling import compiled


class State(NamedTuple):
    prior: Floats
    """For each objective: its tie count (LexElim-Out), or the multiple of c within which arms stay (LexElim-In)."""
    noise_scale: Floats
    log_term: float
    """log(6 K D / delta), for K arms and D objectives."""
    radii: Floats
    """Each arm's confidence radius c, in noise scales."""
    active: ArmSet
    """The arms that have not been eliminated."""


@compiled
def update(tally: Tally, state: State, arm: int) -> None:
    """Set the arm's radius to c = sqrt(4 / N * log(6 K D N / delta))."""
    n = tally.counts[arm]
    state.radii[arm] = math.sqrt(4 / n * (state.log_term + math.log(n)))


@compiled
def most_uncertain(state: State, rng: Stream) -> int:
    """The active arm with the largest radius."""
    active_arms = state.active.arms[: state.active.size[0]]
    return argmax_among(state.radii, active_arms, rng)


@compiled
def eliminate(tally: Tally, state: State, i: int, max_gap: float) -> None:
    """Eliminate the arms that are more than `max_gap` noise scales below the best active estimate in objective i."""
    n_active = state.active.size[0]
    best_estimate = -math.inf
    for arm in state.active.arms[:n_active]:
        best_estimate = max(best_estimate, tally.sums[arm, i] / tally.counts[arm])

    for position in range(n_active - 1, -1, -1):  # Backwards, as removal moves the last member.
        arm = state.active.arms[position]
        gap = best_estimate - tally.sums[arm, i] / tally.counts[arm]
        if gap > max_gap * state.noise_scale[i]:
            set_membership(state.active, arm, False)


@compiled
def skip_ahead(tally: Tally, state: State, arm: int, limits: Floats) -> tuple[int, int]:
    return skip_once_alone(tally, state.active, arm)


@compiled
def skip_once_alone(tally: Tally, remaining: ArmSet, arm: int) -> tuple[int, int]:
    """A `Rule.skip_ahead` for a rule that plays its last remaining arm for ever."""
    if tally.untried[0] or remaining.size[0] > 1 or arm != remaining.arms[0]:
        return ANY_ARM, 0
    return arm, MAX_HORIZON


class EliminationAgent(BanditAgent):
    """An agent that plays and recommends only the arms that it has not eliminated."""

    _history = ("active",)

    @abstractmethod
    def _prior(self) -> Floats:
        """See `State.prior`."""

    def _new_state(self) -> State:
        return State(
            prior=self._prior(),
            noise_scale=self._noise.scale,
            log_term=math.log(6 * self.n_arms * self.n_objectives) - math.log(self._parameters["delta"]),
            radii=np.full(self.n_arms, np.inf),
            active=new_arm_set(self.n_arms, full=True),
        )

    def _contenders(self) -> Ints:
        return np.sort(members(self._state.active))
