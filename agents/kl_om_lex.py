"""KL-OM-LEX: OM-LEX's prior, with a likelihood in place of its confidence intervals."""

import math

from numpy.typing import ArrayLike

from lexmab_gym.agents.kit.bases.likelihood import LikelihoodAgent, State, select, skip_while_it_leads
from lexmab_gym.agents.kit.noise import divergence
from lexmab_gym.agents.kit.rule import Rule
from lexmab_gym.agents.kit.tally import Tally
from lexmab_gym.common import priority
from lexmab_gym.common.checks import Floats, InputError
from lexmab_gym.common.compiling import compiled


@compiled
def misfit(state: State, i: int, estimate: float) -> float:
    return divergence(state.noise, i, estimate, state.prior[i])


@compiled
def update(tally: Tally, state: State, arm: int) -> None:
    n = tally.counts[arm]
    total_divergence = 0.0
    for i in range(tally.sums.shape[1]):
        total_divergence += misfit(state, i, tally.sums[arm, i] / n)
    state.plausibility[arm] = 0.5 * math.log(n) - n * total_divergence


@compiled
def skip_ahead(tally: Tally, state: State, arm: int, limits: Floats) -> tuple[int, int]:
    return skip_while_it_leads(misfit, tally, state, arm, limits)


class KLOMLex(LikelihoodAgent):
    """Knows the optimal arm's means. No proof, but far less regret than OM-LEX in our measurements.

    Plays the arm with the least N * sum over objectives of KL(estimate, optimal mean) - 0.5 log N. N is the arm's
    number of rewards, and KL the Kullback-Leibler divergence. This is our own variant of Hüyük and Tekin's OM-LEX.

    Args:
        n_arms: The number of arms.
        n_objectives: The number of objectives.
        optimal_means: The lexicographic optimal arm's mean in each objective.
        reward_range: (lowest, highest), or a pair per objective. (0, 1) unless `noise_scale` is given.
        noise_scale: The noise's standard deviation. Below half the range, the divergence is Gaussian.
        seed: For the agent's own random stream.
    """

    _rule = Rule(select, update, skip_ahead=skip_ahead)

    def __init__(
        self,
        n_arms: int,
        n_objectives: int,
        *,
        optimal_means: ArrayLike,
        reward_range: ArrayLike | None = None,
        noise_scale: ArrayLike | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(
            n_arms, n_objectives, seed, optimal_means=optimal_means, reward_range=reward_range, noise_scale=noise_scale
        )

        nearest_in_range = self._prior.clip(self._noise.low, self._noise.high)
        distance_outside = priority.shortfall(nearest_in_range, self._prior)
        if distance_outside[self._noise.bounded].any():
            raise InputError(
                f"optimal_means={self._prior.tolist()} lies outside the reward_range. Give the real range, or "
                "noise_scale alone for unbounded rewards."
            )
