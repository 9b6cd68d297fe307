"""IMED (Honda and Takemura, 2015), carried through the lexicographic order with a tolerance."""

import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lexmab_gym.agents.kit.bases.bandit import BanditAgent
from lexmab_gym.agents.kit.draws import Stream
from lexmab_gym.agents.kit.moments import Moments, add_reward, add_rewards, new_moments, summarize
from lexmab_gym.agents.kit.rule import Hold, Rule, new_hold
from lexmab_gym.agents.kit.tally import Tally, next_untried
from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats, Ints
from lexmab_gym.common.compiling import compiled
from lexmab_gym.stats.elimination import EliminationEvidence, assess, new_elimination_evidence
from lexmab_gym.stats.evidence import exceeds, standard_error
from lexmab_gym.stats.exploration import exploration_index, less_sampled_arm, small_sample_size
from lexmab_gym.stats.leader import find_leader
from lexmab_gym.stats.summary import Summary, summary_with_thresholds

HOLD_DIVISOR = 32
"""A choice is held until the arm's pulls have grown by 1/32, so that most rounds work out nothing.

It was tuned with the constants of `stats.exploration`.
"""


class State(NamedTuple):
    tolerance: Floats
    moments: Moments
    hold: Hold
    summary: Summary
    elimination: EliminationEvidence


@compiled
def record(tally: Tally, state: State, arm: int, i: int, reward: float) -> None:
    add_reward(state.moments, arm, i, reward, tally.counts[arm] == 0)


@compiled
def record_repeats(tally: Tally, state: State, arm: int, i: int, reward: float, times: int) -> None:
    add_rewards(state.moments, arm, i, reward, times, tally.counts[arm] == 0)


@compiled
def choose(tally: Tally, state: State) -> int:
    # Forced exploration: the comparisons below may all bypass an arm that would open a quicker way to certainty.
    least_pulled = 0
    for arm in range(len(tally.counts)):
        if tally.counts[arm] < tally.counts[least_pulled]:
            least_pulled = arm
    if tally.counts[least_pulled] < math.log(tally.rounds[0]):
        return least_pulled

    summarize(state.moments, tally.counts, state.summary)
    leader = assess(exceeds, state.summary, state.tolerance, state.elimination)
    small_sample = small_sample_size(state.summary, state.tolerance, leader)

    choice = leader
    lowest_index = math.log(tally.counts[leader])
    for i in range(len(state.tolerance)):
        for challenger in range(len(tally.counts)):
            evidence = state.elimination.challenger_evidence[i, challenger]
            arm = less_sampled_arm(state.summary, state.elimination.challenger_comparisons[i, challenger])
            index = exploration_index(evidence, tally.counts[arm], small_sample)
            if index < lowest_index:  # Most fail here, which saves the logarithm.
                index += math.log(tally.counts[arm])
            if index < lowest_index:
                choice = arm
                lowest_index = index
    return choice


@compiled
def select(tally: Tally, state: State, rng: Stream) -> int:
    if tally.rounds[0] >= state.hold.until[0]:
        if tally.untried[0]:
            return next_untried(tally)
        arm = choose(tally, state)
        state.hold.arm[0] = arm
        state.hold.until[0] = tally.rounds[0] + 1 + tally.counts[arm] // HOLD_DIVISOR
    return int(state.hold.arm[0])


@compiled
def skip_ahead(tally: Tally, state: State, arm: int, limits: Floats) -> tuple[int, int]:
    return arm, state.hold.until[0] - tally.rounds[0]


def _optional_thresholds(value: object, n_arms: int, n_objectives: int) -> list[float | None] | None:
    return None if value is None else checks.partial_thresholds(value, n_objectives)


class LexIMED(BanditAgent):
    """Is told only which differences are too small to matter: no range, scale or horizon. It has no regret bound.

    This is IMED (Honda and Takemura, 2015), with the evidence of docs/evidence.md in place of a divergence. The leader
    is the arm that the tolerance rule picks on the estimates. Each challenger is held off by some comparison, whose
    less pulled arm has N pulls. That arm's index is 1.7 evidence + log N - 8 / (1 + N / F), with F between 25 and 100.
    The leader's index is the log of its pulls, and the agent plays the lowest index. Every arm has at least
    log(rounds) pulls, and a choice is held for 1 + N / 32 rewards.

    Args:
        n_arms: The number of arms.
        n_objectives: The number of objectives.
        tolerance: A number, or one per objective. It must be above 0 wherever arms may tie, unless they meet a
            threshold there.
        thresholds: For each objective, a mean that is good enough, or None. An arm stays in if it meets the
            threshold or is within the tolerance of the best.
        seed: For the agent's own random stream.

    Example:
        >>> from lexmab_gym import simulate
        >>> from lexmab_gym.agents import LexIMED
        >>> agent = LexIMED(3, 2, tolerance=[0.05, 0])
        >>> int(simulate("setting-1", agent, horizon=20_000).pulls.argmax())
        0
    """

    _rule = Rule(select, record=record, record_repeats=record_repeats, skip_ahead=skip_ahead)
    _extra_checks: ClassVar = {"thresholds": _optional_thresholds}
    _history = ("moments", "hold")
    never_filled_in = ("thresholds",)

    def __init__(
        self,
        n_arms: int,
        n_objectives: int,
        *,
        tolerance: ArrayLike,
        thresholds: Sequence[float | None] | float | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(n_arms, n_objectives, seed, tolerance=tolerance, thresholds=thresholds)

    def _new_state(self) -> State:
        return State(
            tolerance=self._parameters["tolerance"],
            moments=new_moments(self.n_arms, self.n_objectives),
            hold=new_hold(),
            summary=summary_with_thresholds(self.n_arms, self._thresholds()),
            elimination=new_elimination_evidence(self.n_arms, self.n_objectives),
        )

    def _thresholds(self) -> list[float | None]:
        return checks.partial_thresholds(self._parameters["thresholds"], self.n_objectives)

    def _best(self, estimates: Floats, counts: Ints) -> int:
        """The leader with each mean one standard error lower, so that one lucky reward makes no recommendation."""
        is_tried = self._tally.counts > 0
        moments = Moments(*(array[is_tried] for array in self._state.moments))
        summary = summary_with_thresholds(len(counts), self._thresholds())
        summarize(moments, counts, summary)
        for i, arm in np.ndindex(self.n_objectives, len(counts)):
            summary.means[i, arm] -= standard_error(summary, i, arm)
        return find_leader(summary, np.zeros_like(counts), self._parameters["tolerance"])
