"""PE-CS: find the best arm, then test the cheaper arms against it, one at a time."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lexmab_gym.agents.kit.arm_set import members, set_membership
from lexmab_gym.agents.kit.bases.cost_subsidy import NO_ARM, QUALITY, CostSubsidyAgent, next_below_quota
from lexmab_gym.agents.kit.bases.elimination import skip_once_alone
from lexmab_gym.agents.kit.draws import Stream
from lexmab_gym.agents.kit.rule import Rule
from lexmab_gym.agents.kit.search import Search, new_search
from lexmab_gym.agents.kit.tally import Tally, next_untried
from lexmab_gym.common.checks import Floats, Ints
from lexmab_gym.common.compiling import compiled

MAX_LEAD = 5
"""How many rounds the best arm's radius may be ahead of the tested arm's. It is the authors' default."""


class State(NamedTuple):
    tolerance: float
    second_means: Floats
    sample_sizes: Ints
    """For each round, how many rewards an arm must have in all."""
    radii: Floats
    """For each round. The last is 0, so that round settles every question."""
    search: Search
    quotas: Ints
    """Scratch space: how many rewards each arm must have before the next test."""


def schedule(horizon: int) -> tuple[Ints, Floats]:
    """Each round's sample size and radius, for rewards in [0, 1].

    The formulas hold up to the round in which two arms use up the horizon, and soon after would give negative sizes.
    """
    sample_sizes: list[int] = []
    radii = []
    gap = 1.0
    while not sample_sizes or 2 * sample_sizes[-1] < horizon:
        log_term = math.log(horizon * gap**2)
        sample_size = max(math.ceil(2 * log_term / gap**2), 1)
        sample_sizes.append(sample_size)
        radii.append(math.sqrt(log_term / (2 * sample_size)))
        gap /= 2
    radii[-1] = 0
    return np.array(sample_sizes, np.int64), np.array(radii, np.float64)


@compiled
def quality(tally: Tally, arm: int) -> float:
    return float(tally.sums[arm, QUALITY] / tally.counts[arm])


@compiled
def eliminate_contenders(tally: Tally, state: State) -> None:
    """End a round of the first phase. The arms that stay go on to the next, unless only one does."""
    search = state.search
    contenders = search.contenders
    leader = contenders.arms[0]
    for arm in contenders.arms[: contenders.size[0]]:
        leads_on_a_tie = quality(tally, arm) == quality(tally, leader) and arm < leader
        if quality(tally, arm) > quality(tally, leader) or leads_on_a_tie:
            leader = arm

    radius = state.radii[search.rounds[leader]]
    highest_lower = quality(tally, leader) - radius
    for arm in range(len(search.rounds)):
        if arm != leader and quality(tally, arm) + radius <= highest_lower:
            set_membership(contenders, arm, False)

    if contenders.size[0] > 1:
        for arm in contenders.arms[: contenders.size[0]]:
            search.rounds[arm] += 1
        return
    for arm in range(len(search.rounds)):
        if arm != leader and state.second_means[arm] <= state.second_means[leader]:
            set_membership(search.options, arm, False)


@compiled
def continue_first_phase(tally: Tally, state: State) -> int:
    """An arm that this round still needs. If there is none, end the round, and return NO_ARM."""
    contenders = state.search.contenders
    state.quotas[:] = 0
    for arm in contenders.arms[: contenders.size[0]]:
        state.quotas[arm] = state.sample_sizes[state.search.rounds[arm]]

    needed = next_below_quota(tally, state.quotas)
    if needed == NO_ARM:
        eliminate_contenders(tally, state)
    return needed


@compiled
def cheapest_option(state: State) -> int:
    """Of arms that cost the same, the first."""
    options = state.search.options
    cheapest: int = options.arms[0]
    for arm in options.arms[: options.size[0]]:
        leads_on_a_tie = state.second_means[arm] == state.second_means[cheapest] and arm < cheapest
        if state.second_means[arm] > state.second_means[cheapest] or leads_on_a_tie:
            cheapest = arm
    return cheapest


@compiled
def continue_second_phase(tally: Tally, state: State) -> int:
    """An arm that this round still needs. If there is none, test the cheapest option, and return NO_ARM."""
    search = state.search
    best = search.contenders.arms[0]
    tested = cheapest_option(state)
    tested_round = search.rounds[tested]
    best_round = min(search.rounds[best], tested_round + MAX_LEAD)

    state.quotas[:] = 0
    state.quotas[tested] = state.sample_sizes[tested_round]
    state.quotas[best] = state.sample_sizes[best_round]
    needed = next_below_quota(tally, state.quotas)
    if needed != NO_ARM:
        return needed

    room = quality(tally, tested) - (quality(tally, best) - state.tolerance)
    uncertainty = state.radii[tested_round] + state.radii[best_round]
    if room < -uncertainty:
        set_membership(search.options, tested, False)
    elif room > uncertainty or tested_round == search.last_round:
        for arm in range(len(search.rounds)):
            set_membership(search.options, arm, arm == tested)
    else:
        search.rounds[tested] += 1
        search.rounds[best] = max(search.rounds[best], search.rounds[tested])
    return NO_ARM


@compiled
def select(tally: Tally, state: State, rng: Stream) -> int:
    if tally.untried[0]:
        return next_untried(tally)

    search = state.search
    while search.options.size[0] > 1:
        is_best_known = search.contenders.size[0] == 1
        arm = continue_second_phase(tally, state) if is_best_known else continue_first_phase(tally, state)
        if arm != NO_ARM:
            return arm
    return int(search.options.arms[0])


@compiled
def skip_ahead(tally: Tally, state: State, arm: int, limits: Floats) -> tuple[int, int]:
    return skip_once_alone(tally, state.search.options, arm)


class PECS(CostSubsidyAgent):
    """Knows a tolerance and the second of two objectives' means. Proven log regret, given gaps (Juneja et al., 2025).

    In round m = 0, 1, ..., with G = 2^-m, an arm is played until it has n = ceil(2 log(T G^2) / G^2) rewards, and its
    radius is sqrt(log(T G^2) / 2n). First, arms are eliminated until the best in the first objective is left. Then
    each cheaper arm, one with a higher second mean, is tested against it, from the cheapest on, and from the round
    that it had reached. The agent commits to an arm that is surely within the tolerance, drops one that surely is not,
    and commits to the best arm if all are dropped. The best arm's radius may be five rounds ahead.

    If two arms tie for best in the first objective, the first phase seldom ends, and regret is linear.

    It is from Juneja, Joe-Wong and Yağan, "Pairwise Elimination with Instance-Dependent Guarantees for Bandits with
    Cost Subsidy" (arXiv 2501.10290). The rule was checked against their code (ishank-juneja/bandits-with-costs), and
    not against the paper's own statement of it. Ours differs in these ways:

    - The tolerance is a difference, where theirs is a fraction of the best mean.
    - Within a round the arms take turns, which suits delayed rewards. Their code finishes one arm before the next.
    - The best arm has its own radius in both tests. The version that we read gives it the tested arm's in the test
      to commit, which commits later.
    - A round that two arms cannot finish within the horizon is the last, and is settled by the estimates alone.

    Args:
        n_arms: The number of arms.
        n_objectives: Must be 2.
        tolerance: How far below the best an arm may be in the first objective. A second entry changes no pull.
        second_means: Each arm's true mean in the second objective. Higher is better, so negate a cost.
        horizon: T, the number of rounds that the agent is tuned for.
        reward_range: (lowest, highest), or a pair per objective. (0, 1) unless `noise_scale` is given.
        noise_scale: The noise's standard deviation; by default half the range. Radii are multiplied by twice the first.
        seed: For the agent's own random stream.
    """

    _rule = Rule(select, skip_ahead=skip_ahead)
    _history = ("search",)

    def __init__(
        self,
        n_arms: int,
        n_objectives: int,
        *,
        tolerance: ArrayLike,
        second_means: ArrayLike,
        horizon: int,
        reward_range: ArrayLike | None = None,
        noise_scale: ArrayLike | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(
            n_arms,
            n_objectives,
            seed,
            tolerance=tolerance,
            second_means=second_means,
            horizon=horizon,
            reward_range=reward_range,
            noise_scale=noise_scale,
        )

    def _new_state(self) -> State:
        sample_sizes, radii = schedule(self._parameters["horizon"])
        return State(
            tolerance=self._tolerance,
            second_means=self._parameters["second_means"],
            sample_sizes=sample_sizes,
            radii=self._span * radii,
            search=new_search(self.n_arms, last_round=len(radii) - 1),
            quotas=np.zeros(self.n_arms, np.int64),
        )

    def _contenders(self) -> Ints:
        return np.sort(members(self._state.search.options))
